"""Matrices: Matrix Market, and a plain table of numbers.

SciPy's reader is not used because it reads the entry `1,5` as 1.
"""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from jaxqaoa._formats.entries import Listing, assume_minimum, commented_offset
from jaxqaoa._formats.meanings import to_problem
from jaxqaoa._formats.tables.rudy_biqmac_coo import entries
from jaxqaoa._formats.tables.squares import find_square, is_mark, require_matching_labels, require_no_totals
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import counts, is_number, numbers, typed_labels
from jaxqaoa._formats.text.rows import Rows, split_rows
from jaxqaoa._problem.limits import EDGES, VARIABLES
from jaxqaoa._problem.problem import Problem
from jaxqaoa._problem.quadratic import over_bits

BANNER = re.compile(r"^[ \t]*%+MatrixMarket(.*)", re.IGNORECASE | re.MULTILINE)


def matrix_problem(document: Document, listing: Listing, is_triangle: bool) -> Problem:
    """As a QUBO, a matrix means `xᵀQx`. Otherwise an entry and its mirror are one edge, except in a tour."""
    listing.one_way = False if is_triangle else None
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
    """A blank cell is not an entry. Nor is a dash or `inf`, in a tour or where loops do not count."""
    is_tour = document.options.problem == "tsp"
    is_loop = (pairs[:, 0] == pairs[:, 1]) & (not document.options.has_linear_terms)
    is_entry = np.array(list(map(bool, cells)), bool)
    may_be_marks = np.flatnonzero(is_loop | is_tour)
    is_entry[may_be_marks] &= np.array([not is_mark(cells[k]) for k in may_be_marks], bool)
    at = np.array(lines, int)[is_entry]
    weights = numbers(document, list(itertools.compress(cells, is_entry)), at.tolist(), delimiter)
    kept = (weights != 0) | is_tour
    return Listing(labels, pairs[is_entry][kept], weights[kept], at[kept], layout="dense")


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
        listing = entries(document, body, count, 1, words[2] != "pattern")
        return matrix_problem(document, dataclasses.replace(listing, layout="sparse"), is_triangle)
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


def read_table(document: Document, rows: Rows | None = None) -> Problem:
    rows = rows or split_rows(document)
    square = find_square(rows) if rows.cells else None
    if rows.cells and document.options.format:
        require_no_totals(document, rows)
        if square is None or not is_number(square.cells[-1][0] or "0"):
            require_matching_labels(document, rows, square)
    if square is None:
        lack = ", but there are no rows under the header" * (len(rows.cells) == 1)
        document.fail(document.last_line, f"expected a square matrix, with as many rows as columns{lack}")
    names, table, sides = square
    count = len(table)
    labels = range(count) if names is None else typed_labels(names)
    if len(set(labels)) < count:
        document.fail(rows.lines[0], "the labels of a matrix must be distinct")
    if not table[-1][-1] and not document.text.endswith(("\n", rows.delimiter or "\n")):
        document.fail(rows.lines[-1], f"the file is truncated: this row has fewer than {count} entries")
    cells = [cell for row in table for cell in row]
    lines = np.repeat(rows.lines[-count:], count).tolist()
    pairs = np.stack(np.divmod(np.arange(count**2), count), axis=1)
    document.notes.append("read the table as a matrix")
    if names and all(map(is_number, names)):
        document.notes.append(f"took the numbers in its first row{' and column' * (sides == 2)} for labels")
    return matrix_problem(
        document, _dense_listing(document, labels, pairs, cells, lines, rows.delimiter), False
    )
