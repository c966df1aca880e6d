"""Tells the title and the header of a table of edges from its rows."""

import re

from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import is_number
from jaxqaoa._formats.text.rows import Rows, has_dict, shown, skip_title

_ENDS = [
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("source", "destination"),
    ("origin", "destination"), ("start", "end"), ("tail", "head"), ("1", "2"), ("a", "b"), ("u", "v"),
    ("i", "j"), ("row", "col"), ("row", "column"),
]  # fmt: skip
_FILLER = re.compile(r"node|vertex|qubit|id$|name$|[\W_]")
_TITLE_ROWS = 30
_EITHER = [{"header": True}, {"header": False}]


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def named_ends(row: list[str]) -> tuple[int, int] | None:
    """The columns of the two ends, if the row calls them by a usual pair of names."""
    names = [_FILLER.sub("", name.lower()) for name in row]
    for source, target in _ENDS:
        if source in names and target in names:
            ends = names.index(source), names.index(target)
            # Alone, a, b, 1 and 2 are likelier labels than names.
            if source not in "a1" or all(len(squeezed(row[end])) > 1 for end in ends):
                return ends
    return None


def _has_usual_names(rows: Rows, index: int) -> bool:
    row = rows.cells[index]
    ends = named_ends(row)
    if ends is None or any(map(is_number, row)) or has_dict(row):
        return False
    others = [other for other in rows.cells if other != row]
    is_prose = rows.delimiter is None and len(row) > max(map(len, others[index:]), default=len(row))
    recur_as_labels = any(row[end] in other[:2] + other[end : end + 2] for other in others for end in ends)
    return not (is_prose or recur_as_labels)


def _find_by_names(document: Document, rows: Rows) -> int | None:
    asked = {squeezed(name) for name in document.options.columns or () if isinstance(name, str)}
    width_above = 0
    for index, row in enumerate(rows.cells[:_TITLE_ROWS]):
        is_edge = len(row) > 1 and all(map(is_number, row[:2]))
        table_has_begun = rows.delimiter is not None and width_above >= max(len(row), 3)
        if is_edge or table_has_begun:
            break
        if (asked and asked <= set(map(squeezed, row))) or _has_usual_names(rows, index):
            return index
        width_above = len(row)
    return None


def _is_numbered_header(document: Document, rows: Rows, labels: set[str]) -> bool:
    """pandas names columns 0, 1, 2 unless told otherwise."""
    line, row = rows.lines[0], rows.cells[0]
    if rows.delimiter is None or row not in (["0", "1"], ["0", "1", "2"]):
        return False
    if not any(map(is_number, labels)):
        return True
    if len(row) == 3 and len(rows.cells) > 4 and all("." in cell for cell in rows.column(2)[1:]):
        document.fail(line, "'0 1 2' may be column numbers or an edge", remedies=_EITHER)
    document.notes.append(f"read line {line} as an edge; header=True (--header) takes it for column numbers")
    return False


def _is_text(document: Document, rows: Rows, index: int) -> bool:
    """Whether a leading row without usual names is a title or a header, judged by the rows below it."""
    row, below = rows.cells[index], rows.cells[index + 1 :]
    if not below or has_dict(row):
        return False
    if len(row) < 2 or not row[0]:
        return not is_number(row[0])
    labels = {cell for other in below for cell in other[:2]}
    if all(map(is_number, row[:2])):
        return index == 0 and _is_numbered_header(document, rows, labels)

    sample = below[len(below) // 2 :][:200]
    have_weights = all(len(other) > 2 and is_number(other[2]) for other in sample)
    have_numbered_ends = all(is_number(cell) for other in sample for cell in other[:2])
    if labels & set(row[:2]) or (have_weights and len(row) == len(sample[0]) and is_number(row[2])):
        return False
    if have_weights or len(row) > max(map(len, sample)):
        return True
    if have_numbered_ends and not any(map(is_number, row[:2])):
        return True
    # Two words that occur nowhere else, above edges that do share vertices or above a column of numbers.
    heads_numbers = any(
        not is_number(row[end]) and all(end < len(other) and is_number(other[end]) for other in sample)
        for end in (0, 1)
    )
    if heads_numbers or len(labels) < 2 * len(below):
        document.fail(rows.lines[index], f"{shown(row)} may be a header or an edge", remedies=_EITHER)
    return False


def split_header(document: Document, rows: Rows) -> tuple[list[str] | None, Rows]:
    """The names of the columns, if there are any, and the rows of edges."""
    if document.options.header is False:
        return None, rows
    index = _find_by_names(document, rows)
    if index is None and document.options.header:
        index = next((index for index, row in enumerate(rows.cells) if len(row) > 1), 0)
    if index is None:
        first = next(
            index
            for index in range(len(rows.cells))
            if index == _TITLE_ROWS or not _is_text(document, rows, index)
        )
        width = len(rows.cells[first - 1]) if first else 0
        if width < 2 or (rows.delimiter is None and width != len(rows.cells[first])):
            return None, skip_title(document, rows, first)
        index = first - 1
        document.notes.append(f"read line {rows.lines[index]}, {shown(rows.cells[index])}, as the header")

    names, rows = rows.cells[index], skip_title(document, rows, index)
    if not all(map(is_number, names)):
        starts = [index for index, row in enumerate(rows.cells) if row == names]
        table = document.pick([rows.lines[start] for start in starts])
        rows = rows.part(starts[table], [*starts, None][table + 1])
    # Unnamed columns at the end show only as delimiters.
    line = document.text.split("\n", rows.lines[0])[rows.lines[0] - 1].rstrip(" ")
    return names + [""] * (len(line) - len(line.rstrip(rows.delimiter or ""))), rows.part(1)
