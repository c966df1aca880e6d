"""Finds the square of numbers in a table, or names what keeps the table from being one."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxqaoa import _checks
from jaxqaoa._formats.options import option
from jaxqaoa._formats.tables.header import named_ends
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import folded, is_number
from jaxqaoa._formats.text.rows import Rows

_MOST_HEADERS, _MOST_TITLES = 3, 30
_MARKS = frozenset(["-", "--", "–", "—", "∞", "inf", "+inf", "infinity"])
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|all|σ):?")


def is_mark(cell: str) -> bool:
    """Whether a cell says that there is no way from its row to its column."""
    return cell.lower() in _MARKS


def _is_numbering(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _begins_unlabelled(top: list[str]) -> bool:
    """Without this test, a dash on the diagonal would look like the corner, and a first row like labels."""
    return is_mark(top[0]) and all(is_number(x) or is_mark(x) for x in top[1:]) and not _is_numbering(top[1:])


def _untitled(rows: Rows) -> Rows | None:
    """The rows under the title, if there are few enough for a square."""
    if len(rows.cells) > max(map(len, [*rows.cells[: _MOST_HEADERS + 2], rows.cells[-1]])) + _MOST_TITLES:
        return None
    return rows.part(next((k for k, row in enumerate(rows.cells) if len(row) > 1 or is_number(row[0])), 0))


class Square(NamedTuple):
    """A square table without its title and labels. `sides` counts the sides that are labelled."""

    names: list[str] | None
    cells: list[list[str]]
    sides: int


def _labelled_twice(top: list[str], below: list[list[str]]) -> Square | None:
    count = len(below)
    has_corner = len(top) == count + 1 and not (is_number(top[0]) or _begins_unlabelled(top))
    if count and (len(top) == count or has_corner):
        column = {folded(name): index for index, name in enumerate(top[-count:], 1)}
        order = [column.get(folded(row[0]), 0) for row in below]
        if sorted(order) == list(range(1, count + 1)) and max(map(len, below)) <= count + 1:
            cells = [[row[index] if index < len(row) else "" for index in order] for row in below]
            return Square([row[0] for row in below], cells, 2)
    return None


def find_square(rows: Rows) -> Square | None:
    if (table := _untitled(rows)) is None:
        return None
    top, *below = table.cells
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
            and all(is_number(cell) or is_mark(cell) for cell in top[1:] if cell)
        ):
            return Square(names, [row[1:] for row in (top, *below)], 1)
    return None


def require_matching_labels(document: Document, rows: Rows, square: Square | None) -> None:
    """Refuses a table in which most rows are labelled as columns are, but not all."""
    if (square and square.sides == 2) or (table := _untitled(rows)) is None:
        return
    # A title may hold the delimiter too.
    width = len(table.cells[-1]) - 1
    table = table.part(next((k for k, row in enumerate(table.cells[:_MOST_HEADERS]) if len(row) >= width), 0))
    top, *below = table.cells
    has_corner = len(top) >= max(map(len, below), default=0)
    columns, names = top[has_corner:], [row[0] for row in below]
    # pandas numbers the rows and the columns of a list of edges too.
    is_numbered = _is_numbering(columns) and _is_numbering(names) and len(columns) < 4
    if is_number(top[0]) or _begins_unlabelled(top) or is_numbered:
        return
    of_columns, of_rows = set(map(folded, columns)), set(map(folded, names))
    most = max(len(columns), len(names), 3)
    if len(of_columns) < len(columns) or 2 * len(of_columns & of_rows) <= most:
        return
    if not all(is_number(cell) or is_mark(cell) for row in below for cell in row[1:] if cell):
        return
    lacking = [name for name in columns if folded(name) not in of_rows]
    cause = f"the column {_checks.brief(lacking[0])} has no row" if lacking else ""
    seen: set[str] = set()
    for line, name in zip(table.lines[1:], names):
        if (label := folded(name)) in seen or label not in of_columns:
            fault = "occurs twice" if label in seen else "is not among those of the columns"
            document.fail(
                line, f"the row's label {_checks.brief(name)} {fault}" + f", and {cause}" * bool(cause)
            )
        seen.add(label)
    if cause:
        document.fail(table.lines[0], cause)


def _value(row: list[str], column: int) -> float:
    try:
        value = float(row[column].replace(",", "."))
    except (IndexError, ValueError):
        return 0.0
    return value if math.isfinite(value) else 0.0


def _adds_up(last: list[str], above: Sequence[list[str]]) -> bool:
    """A few sums may agree by chance, as may those of one number each."""
    addends = []
    # The first column may hold labels.
    for column in range(1, len(last)):
        values, total = [value for row in above if (value := _value(row, column))], _value(last, column)
        if not math.isclose(sum(values), total, rel_tol=1e-6):
            return False
        addends += [len(values)] * bool(total)
    return min(len(addends), len(above)) >= 3 and max(addends) > 1


def require_no_totals(document: Document, rows: Rows) -> None:
    """Refuses a row of totals. With a column of totals beside it, it would look like one more vertex."""
    if (table := _untitled(rows)) is None or len(last := table.cells[-1]) < 4 or named_ends(table.cells[0]):
        return
    # In `aaᵀ`, the matrix of a number partition, one row may well be the sum of the others.
    if document.options.has_linear_terms and not _TOTAL.fullmatch(folded(last[0])):
        return
    if any(_adds_up(last, table.cells[first:-1]) for first in range(_MOST_HEADERS)):
        cause = (
            "this is a row of totals; remove it and any column of totals, or if it is a vertex, pass "
            + option("format", "matrix")
        )
        if document.options.format != "matrix" or document.is_trial:
            document.fail(table.lines[-1], cause)
        document.notes.append(f"read as a matrix as asked, though line {table.lines[-1]} is a row of totals")
