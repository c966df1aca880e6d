"""Finds the header of a table of edges, and the columns that hold the ends and the weight."""

import re
from typing import NamedTuple

from jaxqaoa._formats.cells import Rows, has_dict, shown, skip_title
from jaxqaoa._formats.document import Document
from jaxqaoa._formats.options import option
from jaxqaoa._formats.values import is_number

_ENDS = [
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("source", "destination"),
    ("origin", "destination"), ("start", "end"), ("tail", "head"), ("1", "2"), ("a", "b"), ("u", "v"),
    ("i", "j"), ("row", "col"), ("row", "column"),
]  # fmt: skip
_FILLER = re.compile(r"node|vertex|qubit|id$|name$|[\W_]")
WEIGHT_NAMES = (
    "weight",
    "weights",
    "edgeweight",
    "w",
    "wt",
    "wij",
    "value",
    "coupling",
    "jij",
    "j",
    "strength",
    "cost",
)
_NOT_WEIGHTS = re.compile(
    r"|(edge|row|record)?(id|no|number|index|key)|unnamed.*|label|type|kind|name|time.*|date|year|colou?r"
    r"|group|class|category|notes?|comments?|remarks?|extra.*|interval|directed"
)
_TITLE_ROWS = 30
_HEADER_OPTION = "header=True or False (--header, --no-header)"


class Columns(NamedTuple):
    rows: Rows
    source: int
    target: int
    weight: int | None
    names: list[str] | None


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _named_ends(row: list[str]) -> tuple[int, int] | None:
    names = [_FILLER.sub("", name.lower()) for name in row]
    for source, target in _ENDS:
        if source in names and target in names:
            ends = names.index(source), names.index(target)
            # Alone, a, b, 1 and 2 are likelier labels than names.
            if source not in "a1" or all(len(row[end]) > 1 for end in ends):
                return ends
    return None


def _is_text(document: Document, rows: Rows, index: int) -> bool:
    """Whether a leading row without known names is a title or a header, judged by the rows below it."""
    row, below = rows.cells[index], rows.cells[index + 1 :]
    if not below or has_dict(row):
        return False
    if len(row) < 2 or not row[0]:
        return not is_number(row[0])
    sample = below[len(below) // 2 :][:200]
    labels = {cell for other in below for cell in other[:2]}
    if all(map(is_number, row[:2])):
        return row[:2] == ["0", "1"] and _is_numbered_header(document, rows, labels)
    has_weights = all(len(other) > 2 and is_number(other[2]) for other in sample)
    if labels & set(row[:2]) or (has_weights and len(row) == len(sample[0]) and is_number(row[2])):
        return False
    if has_weights or len(row) > max(map(len, sample)):
        return True
    if all(is_number(cell) for other in sample for cell in other[:2]) and not any(map(is_number, row[:2])):
        return True
    if len(labels) < 2 * len(below):
        document.fail(
            rows.lines[index], f"{shown(row)} may be a header or an edge; settle it with {_HEADER_OPTION}"
        )
    return False


def _is_numbered_header(document: Document, rows: Rows, labels: set[str]) -> bool:
    """pandas names columns 0, 1, 2 unless told otherwise."""
    if rows.delimiter is None or rows.cells[0] not in (["0", "1"], ["0", "1", "2"]):
        return False
    if not any(map(is_number, labels)):
        return True
    if len(rows.cells[0]) == 3 and len(rows.cells) > 4 and all("." in cell for cell in rows.column(2)[1:]):
        document.fail(
            rows.lines[0], f"'0 1 2' may be column numbers or an edge; settle it with {_HEADER_OPTION}"
        )
    document.notes.append(
        f"read line {rows.lines[0]} as an edge; if it numbers the columns, pass header=True (--header)"
    )
    return False


def _split_header(document: Document, rows: Rows) -> tuple[list[str] | None, Rows]:
    wanted = document.options.header
    if wanted is False:
        return None, rows
    given = {squeezed(name) for name in document.options.columns or () if isinstance(name, str)}
    for index, row in enumerate(rows.cells[:_TITLE_ROWS]):
        if len(row) > 1 and (
            all(map(is_number, row[:2]))
            or (
                index
                and rows.delimiter
                and len(rows.cells[index - 1]) > 2
                and len(rows.cells[index - 1]) >= len(row)
            )
        ):
            break
        ends = _named_ends(row)
        if given and given <= set(map(squeezed, row)):
            return row, skip_title(document, rows, index).part(1)
        if ends and not any(map(is_number, row)) and not has_dict(row):
            others = [other for other in rows.cells if other != row]
            is_as_wide = not others or rows.delimiter or len(row) <= max(map(len, others[index:]), default=99)
            if is_as_wide and not any(
                row[end] in other[end : end + 2] + other[:2] for other in others for end in ends
            ):
                return row, skip_title(document, rows, index).part(1)
    if wanted:
        first = next((index for index, row in enumerate(rows.cells) if len(row) > 1), 0)
        return rows.cells[first], skip_title(document, rows, first).part(1)
    first = 0
    while first < _TITLE_ROWS and _is_text(document, rows, first):
        first += 1
    if (
        first
        and len(rows.cells[first - 1]) > 1
        and (rows.delimiter or len(rows.cells[first - 1]) == len(rows.cells[first]))
    ):
        document.notes.append(
            f"read line {rows.lines[first - 1]}, {shown(rows.cells[first - 1])}, as the header"
        )
        return rows.cells[first - 1], skip_title(document, rows, first - 1).part(1)
    return None, skip_title(document, rows, first)


def _position(document: Document, column: str | int, names: list[str] | None, rows: Rows) -> int:
    known = [squeezed(name) for name in names or ()]
    width = max([len(known), *map(len, rows.cells)])
    if isinstance(column, str) and squeezed(column) in known:
        return known.index(squeezed(column))
    if str(column).isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    document.fail(
        rows.lines[0] if rows.lines else 1,
        f"there is no column {column!r}; the columns are {names or f'1 to {width}'}",
    )


def _weight_column(
    document: Document, rows: Rows, names: list[str] | None, ends: tuple[int, int]
) -> int | None:
    width = len(names) if names else max(map(len, rows.cells))
    others = [index for index in range(width) if index not in ends]
    known = [squeezed(name) for name in names or ()]
    for name in WEIGHT_NAMES:
        if found := [index for index in others if names and known[index] == name]:
            if len(found) > 1:
                document.fail(
                    rows.lines[0] - 1,
                    f"two columns are named {name!r}; pick one by number with columns= (--columns)",
                )
            return found[0]
    others = [index for index in others if not (names and _NOT_WEIGHTS.fullmatch(known[index]))]
    numeric = [
        index for index in others if any(is_number(row[index]) for row in rows.cells if index < len(row))
    ]
    if names and (weighty := [index for index in others if "weight" in known[index]]):
        numeric = weighty
    if not numeric and (names or rows.delimiter or not others):
        return None
    is_positional = ends == (0, 1) and numeric[:1] == [2] and not names
    if is_positional or (names and len(numeric) == 1 and (weighty or not _named_ends(names))):
        return numeric[0]
    shown_names = [names[index] if names else index + 1 for index in numeric or others]
    document.fail(
        next((line for line, row in zip(rows.lines, rows.cells) if len(row) > 2), 1),
        f"it is unclear whether column {' or '.join(map(repr, shown_names[:5]))} holds the weights; settle it with "
        f"{option('weight', str(shown_names[0]), 'none')}"
        + ("; a matrix needs the same labels along its top and its side" if names and not names[0] else ""),
    )


def find_columns(document: Document, rows: Rows) -> Columns:
    options = document.options
    names, rows = _split_header(document, rows)
    if names and names in rows.cells and not all(map(is_number, names)):
        line = rows.lines[rows.cells.index(names)]
        starts = [-1, *(index for index, row in enumerate(rows.cells) if row == names)]
        index = document.pick([1, line, *(rows.lines[start] for start in starts[2:])])
        rows = rows.part(starts[index] + 1, [*starts, None][index + 1])
    if names and rows.cells and all(len(row) == len(names) + 1 for row in rows.cells):
        if rows.column(0) == [str(number) for number in range(1, len(rows.cells) + 1)]:
            # R leaves its column of row numbers out of the header.
            names = ["", *names]
    chosen = [_position(document, column, names, rows) for column in options.columns or ()]
    unnamed = int(
        bool(names)
        and len(names or ()) > 2
        and bool(re.fullmatch(r"|id|index|unnamed.*", squeezed((names or [""])[0])))
    )
    ends = (chosen[0], chosen[1]) if chosen else _named_ends(names or []) or (unnamed, unnamed + 1)
    if options.weight and not options.ignores_weights and not any(has_dict(row) for row in rows.cells):
        return Columns(rows, *ends, _position(document, options.weight, names, rows), names)
    if (
        chosen
        or options.ignores_weights
        or not rows.cells
        or any(has_dict(row) and not names for row in rows.cells)
    ):
        return Columns(rows, *ends, chosen[2] if len(chosen) > 2 else None, names)
    return Columns(rows, *ends, _weight_column(document, rows, names, ends), names)
