"""Matrices: Matrix Market, and a plain table of numbers.

SciPy's reader is not used because it reads the entry `1,5` as 1.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxqaoa._formats.entries import Listing, assume_minimum, commented_offset, to_problem
from jaxqaoa._formats.tables.rudy_biqmac_coo import entries
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import counts, folded, is_number, numbers, typed_labels
from jaxqaoa._formats.text.rows import Rows, split_rows
from jaxqaoa._problem.limits import EDGES, VARIABLES
from jaxqaoa._problem.problem import Problem
from jaxqaoa._problem.quadratic import over_bits

BANNER = re.compile(r"^[ \t]*%+MatrixMarket(.*)", re.IGNORECASE | re.MULTILINE)


_MOST_HEADERS, _MOST_TITLES = 3, 30


def matrix_problem(document: Document, listing: Listing, is_triangle: bool) -> Problem:
    """As a QUBO a matrix means `xᵀQx`. Otherwise an entry and its mirror are one edge."""
    if document.options.problem != "qubo":
        return to_problem(document, listing)
    weights = np.ones(len(listing.pairs)) if listing.weights is None else listing.weights
    if not is_triangle:
        assume_minimum(document)
        return over_bits(listing.labels, listing.pairs, weights, offset=commented_offset(document, True))
    listing.weights = weights * (1 + (listing.pairs[:, 0] != listing.pairs[:, 1]))
    return to_problem(document, listing)


def _dense_listing(
    document: Document,
    labels: list | range,
    pairs: np.ndarray,
    cells: list[str],
    lines: Sequence[int],
    delimiter: str | None,
) -> Listing:
    weights = numbers(document, cells, lines, delimiter)
    return Listing(
        labels, pairs[weights != 0], weights[weights != 0], np.array(lines, int)[weights != 0].tolist()
    )


def read_market(document: Document) -> Problem:
    banner = BANNER.search(document.words)
    words = re.findall(r"[\w-]+", banner[1].lower()) if banner else []
    allowed = (
        ["matrix"],
        ["coordinate", "array"],
        ["real", "integer", "pattern", "double"],
        ["general", "symmetric"],
    )
    if len(words) != 4 or any(word not in known for word, known in zip(words, allowed)):
        expected = " ".join("|".join(known) for known in allowed)
        document.fail(
            document.line_at(banner.start()) if banner else 1,
            f"expected the banner '%%MatrixMarket {expected}'",
        )
    is_dense, is_triangle = words[1] == "array", words[3] == "symmetric"
    rows = split_rows(document)
    if not rows.cells:
        document.fail(document.last_line, "the file is truncated: it ends before the matrix's size")
    rows.part(0, 1).require_width(document, (3 - is_dense,), "the matrix's size")
    line, body = rows.lines[0], rows.part(1)
    count, width, *stored = counts(document, line, rows.cells[0], VARIABLES, VARIABLES, EDGES)
    if count != width:
        document.fail(line, f"the matrix must be square, got {count} by {width}")
    if not is_dense:
        document.require_count(line, stored[0], len(body.cells), "entries")
        return matrix_problem(document, entries(document, body, count, 1, words[2] != "pattern"), is_triangle)
    if body.delimiter == ",":
        body = Rows(body.lines, [[",".join(row)] for row in body.cells], None)
    document.require_count(
        line, count * (count + 1) // 2 if is_triangle else count**2, len(body.cells), "entries"
    )
    body.require_width(document, (1,), "one number")
    # Entries run down the columns.
    columns, within = np.triu_indices(count) if is_triangle else np.divmod(np.arange(count**2), max(count, 1))
    pairs = np.stack([within, columns], axis=1)
    listing = _dense_listing(document, range(1, count + 1), pairs, body.column(0), body.lines, None)
    return matrix_problem(document, listing, is_triangle)


class Square(NamedTuple):
    """A square table without its title and labels. `sides` counts the sides that are labelled."""

    names: list[str] | None
    cells: list[list[str]]
    sides: int


def _labelled_twice(top: list[str], below: list[list[str]]) -> Square | None:
    count = len(below)
    if count and len(top) in (count, count + 1) and (len(top) == count or not is_number(top[0])):
        column = {folded(name): index for index, name in enumerate(top[-count:], 1)}
        order = [column.get(folded(row[0]), 0) for row in below]
        if sorted(order) == list(range(1, count + 1)) and max(map(len, below)) <= count + 1:
            table = [[row[index] if index < len(row) else "" for index in order] for row in below]
            return Square([row[0] for row in below], table, 2)
    return None


def find_square(rows: Rows) -> Square | None:
    if len(rows.cells) > max(map(len, [*rows.cells[: _MOST_HEADERS + 2], rows.cells[-1]])) + _MOST_TITLES:
        return None
    title = next((index for index, row in enumerate(rows.cells) if len(row) > 1 or is_number(row[0])), 0)
    top, *below = rows.cells[title:]
    if top == [str(len(below))] and len(below) > 1:
        top, *below = below
    for skipped in range(min(_MOST_HEADERS, len(below))):
        above, (names, *rest) = [top, *below][:skipped], [top, *below][skipped:]
        if not any(is_number(cell) for row in above for cell in row) and (
            square := _labelled_twice(names, rest)
        ):
            return square
    count = len(below)
    if all(len(row) == len(top) for row in below):
        if len(top) == count + 1:
            return Square(None, [top, *below], 0)
        if len(top) == count == len(set(top)):
            return Square(top, below, 1)
        names = [row[0] for row in (top, *below)]
        if (
            len(top) == count + 2
            and not any(map(is_number, names))
            and all(map(is_number, filter(None, top[1:])))
        ):
            return Square(names, [row[1:] for row in (top, *below)], 1)
    return None


def read_table(document: Document, rows: Rows | None = None) -> Problem:
    rows = rows or split_rows(document)
    square = find_square(rows) if rows.cells else None
    if square is None:
        document.fail(document.last_line, "expected a square matrix, with as many rows as columns")
    names, table, _ = square
    count = len(table)
    labels = range(count) if names is None else typed_labels(names)
    if len(set(labels)) < count:
        document.fail(rows.lines[0], "the labels of a matrix must be distinct")
    if not table[-1][-1] and not document.text.endswith(("\n", rows.delimiter or "\n")):
        document.fail(rows.lines[-1], f"the file is truncated: this row has fewer than {count} entries")
    cells = [cell or "0" for row in table for cell in row]
    lines = np.repeat(rows.lines[-count:], count).tolist()
    pairs = np.stack(np.divmod(np.arange(count**2), count), axis=1)
    document.notes.append("read the table as a matrix")
    return matrix_problem(
        document, _dense_listing(document, labels, pairs, cells, lines, rows.delimiter), False
    )
