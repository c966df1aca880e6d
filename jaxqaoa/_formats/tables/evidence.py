"""What counts against reading a table as a list of edges. Almost any text splits into pairs of words."""

import operator
import re
from collections.abc import Sequence
from typing import NoReturn

from jaxqaoa._formats.tables.columns import Columns, counts_rows
from jaxqaoa._formats.tables.header import named_ends, squeezed
from jaxqaoa._formats.text.document import Document, Remedy
from jaxqaoa._formats.text.numbers_and_labels import is_number, is_whole, typed_labels
from jaxqaoa._formats.text.rows import Rows, has_dict, shown

_DECIMAL = re.compile(
    r"\(?[-+]?(\d*[.,]\d+|\d+[.,]?)(e[-+]?\d+)?([-+][\d.e-]+)?j?\)?|[-+]?(nan|inf)", re.IGNORECASE | re.ASCII
)
_PUNCTUATION = re.compile(r"^[,;:\[{]|[,;:\]}]$|[=*]|.\^|->|<-|^\W+$", re.ASCII)
# Labels that are doubtful but that a graph may have, such as -1 and EURUSD=X.
_UNUSUAL = re.compile(r"-\d+|[A-Za-z][\w.]*[=*^][A-Za-z]*", re.ASCII)
_BIT_STRING = re.compile(r"[01]{2,}")
# Names of columns that hold a measure of something, and so no vertices.
_MEASURES = re.compile(
    r"(total|mean|avg|num|n)?(count|shot|frequency|freq|occurrence|probability|prob|amplitude|energy|value"
    r"|weight|cost|price|profit|score|amount|quantity|size|degree|capacity|demand|return|bias|field"
    r"|coefficient|coeff|objective|solution|assignment|spin|colou?r|gamma|beta|time|date|year|age"
    r"|lat|latitude|lon|longitude|label|class|cluster|community|partition)s?"
)
_PAULIS = re.compile(r"[IXYZ]{2,}|[XYZ][_(]?\d+\)?([XYZ][_(]?\d+\)?)*")
_SETTING = re.compile(r"[=:]\s*[-+]?\.?\d+(\.\d*)?\s*$|(^|\s)[-+]?\d*\.\d+$")
# A line and a cause.
Doubt = tuple[int, str]


def _is_stray(label: str) -> bool:
    is_unbalanced = label.count("(") != label.count(")") or label.count("[") != label.count("]")
    return is_unbalanced or (label.isascii() and bool(_PUNCTUATION.search(label)))


def label_doubt(labels: Sequence[str], lines: Sequence[int], allows_unusual: bool = False) -> Doubt | None:
    """`lines` gives the line of each label."""
    distinct = dict(zip(reversed(labels), reversed(lines)))
    typed = typed_labels(list(distinct))
    doubts = []
    for (label, line), value in zip(distinct.items(), typed):
        if (isinstance(value, int) and value >= 0) or (allows_unusual and _UNUSUAL.fullmatch(label)):
            continue
        is_bracketed = label.count("(") == label.count(")")
        if is_bracketed and _DECIMAL.fullmatch(label) and not (is_whole(label) and label[0] not in "-+"):
            doubts.append((line, f"{label!r} would be a label, but looks like a weight"))
        elif isinstance(value, str) and _is_stray(label):
            doubts.append((line, f"{label!r} would be a label, but holds stray punctuation"))
    words = [label for label in distinct if not is_number(label)]
    if any("Z" in word for word in words) and all(map(_PAULIS.fullmatch, words)):
        doubts.append(
            (distinct[words[-1]], f"{words[-1]!r} would be a label, but looks like a Pauli operator")
        )
    return min(doubts, default=None)


def _kind(cells: Sequence[str]) -> str | None:
    """None for a mixture."""
    if all(cell.lower() in ("true", "false") for cell in cells):
        return "truth values"
    if not any(map(is_number, cells)):
        return "names"
    are_bits = all(map(_BIT_STRING.fullmatch, cells)) and len(set(map(len, cells))) == 1
    if are_bits and (any(cell[0] == "0" for cell in cells) or (len(cells[0]) > 3 and len(set(cells)) > 2)):
        return "bit strings"
    # The first cell may be a header that is taken for an edge.
    return "numbers" if all(map(is_number, cells[1:])) else None


def _other_table(columns: Columns, ends: list[str], is_trial: bool) -> Doubt | None:
    """Whether the table lists something else, such as items or counts. No reading of it is then advised."""
    line, sides = columns.rows.lines[0], (ends[::2], ends[1::2])
    names = [name for k, name in enumerate(columns.names or ()) if k in (columns.source, columns.target)]
    first, second = map(_kind, sides)
    if measure := next((name for name in names if _MEASURES.fullmatch(squeezed(name))), None):
        return line, f"the header calls one end {measure!r}, which is not a vertex"
    if first and second and first != second and set(sides[0]).isdisjoint(sides[1]):
        return line, f"one end would be {first} and the other {second}, as in {shown(ends[:2])}"
    is_numbered = len(ends) > 6 and counts_rows(columns.rows, columns.source) and columns.weight is None
    if is_numbered and set(sides[1]) == {"0", "1"} and any(map(operator.eq, *sides)):
        return line, "the rows are numbered, and give a bit each"
    if (names or is_trial) and len(ends) > 4 and len(set(ends)) == len(ends):
        return line, "nothing names the ends of edges, and no two rows share a label"
    if list(map(squeezed, names)) == ["x", "y"] and first == "numbers" and set(sides[0]).isdisjoint(sides[1]):
        return line, "the header calls the ends x and y, as it would coordinates"
    return None


def _is_graph_like(rows: Rows, ends: list[str]) -> bool:
    """Whether rows of one width join up, and the first column is not just a key to the others."""
    firsts, seconds = set(ends[::2]), set(ends[1::2])
    is_keyed = len(firsts) == len(rows.cells) and firsts != seconds
    return len(set(map(len, rows.cells))) == 1 and not (is_keyed or firsts.isdisjoint(seconds))


def _has_decimals(rows: Rows, column: int) -> bool:
    return any(is_number(cell) and not is_whole(cell) for cell in rows.column(column))


def _width_doubt(document: Document, columns: Columns) -> Doubt | None:
    rows, used = columns.rows, {columns.source, columns.target, columns.weight}
    if columns.names and named_ends(columns.names):
        return None
    spare = [
        k for k in range(max(map(len, rows.cells))) if k not in used and any(map(is_number, rows.column(k)))
    ]
    if document.options.ignores_weights and len(spare) == 1 and spare[0] == 2:
        return None
    if not spare or any(map(has_dict, rows.cells)):
        return None
    is_first_an_id = counts_rows(rows, 0) and len(rows.cells) > 3
    if spare == [0] and is_first_an_id:
        return None
    if (document.options.columns or document.options.weight) and not (is_first_an_id and 0 in used):
        unexplained = [k for k in spare if k or not is_first_an_id]
        is_last_the_weight = (
            not columns.names and _has_decimals(rows, spare[-1]) and not _has_decimals(rows, 2)
        )
        if columns.names or (len(unexplained) < 2 < len(rows.cells) - len(spare) and not is_last_the_weight):
            return None
    return rows.lines[0], f"a list of edges would leave out the numbers in column {spare[-1] + 1}"


def is_adjacency(rows: Rows) -> bool:
    """Whether each row is a vertex and its neighbours, with a row for every vertex."""
    heads = set(rows.column(0))
    return len(heads) == len(rows.cells) and all(cell in heads for row in rows.cells for cell in row)


def _shape_doubt(document: Document, columns: Columns) -> Doubt | None:
    """Rows of plain numbers in which a third cell need not be a weight."""
    rows = columns.rows
    if columns.names or document.options.format == "edgelist" or columns.weight != 2:
        return None
    short = next((line for line, row in zip(rows.lines, rows.cells) if len(row) == 2), None)
    if short and document.options.has_linear_terms:
        return short, "this row may be a field, or a coupling without a weight"
    heads, thirds = rows.column(0), [cell for cell in rows.column(2) if cell]
    if len(set(heads)) < len(heads) or not all(cell.isdecimal() for cell in thirds):
        return None
    if short and rows.delimiter is None and all(cell.isdecimal() for cell in heads):
        return short, "the rows may be edges with and without weights, or lists of neighbours"
    neighbours = {row[0]: row[1:] for row in rows.cells}
    if all(u in neighbours.get(v, ()) and u != v for u, around in neighbours.items() for v in around):
        return rows.lines[0], "the rows may be weighted edges, or lists of neighbours"
    return None


def _skipping_doubt(document: Document, whole: Rows, columns: Columns) -> Doubt | None:
    """Titles and headers are words. Numbers there may belong to the problem."""
    above = (
        whole.part(0, list(whole.lines[:40]).index(columns.rows.lines[0]))
        if columns.rows.lines[0] in whole.lines[:40]
        else whole.part(0, 0)
    )
    for line, row in zip(above.lines, above.cells):
        is_names = line == above.lines[-1] and columns.names is not None
        is_numbering = [cell for cell in row if cell] == [
            str(k) for k in range(len([cell for cell in row if cell]))
        ]
        if is_names and ((is_numbering and len(row) > 1) or not any(map(is_number, row))):
            continue
        if is_names or all(map(is_number, row)) or (len(row) <= 3 and _SETTING.search(" ".join(row))):
            return line, f"a list of edges would skip {shown(row)}"
    return None


def _other_readings(document: Document, columns: Columns | None) -> list[Remedy]:
    remedies: list[Remedy] = [{"format": name} for name in ("edgelist", "adjlist", "terms")]
    width = max(map(len, columns.rows.cells)) if columns else 0
    if columns and 3 < width < 6 and not columns.names:
        remedies += [{"columns": (1, 2, 3)}, {"columns": (2, 3, 4)}]
    return remedies


def require_evidence(document: Document, whole: Rows, columns: Columns, ends: list[str]) -> None:
    """Refuses a doubtful table. If the user has named the format or the columns, it adds a note instead."""
    rows, options = columns.rows, document.options
    is_named = bool(columns.names and named_ends(columns.names))
    is_asked = (options.format or options.columns) and not document.is_trial
    allows_unusual = document.is_trial and _is_graph_like(rows, ends)
    doubt = None if is_named else label_doubt(ends, [x for x in rows.lines for _ in range(2)], allows_unusual)
    width = len(rows.cells[0])
    if doubt and width > 3 and all(len(row) == width and all(map(is_number, row)) for row in rows.cells):
        doubt = (
            doubt[0],
            f"{len(rows.cells):,} rows of {width} numbers are not a square matrix, and {doubt[1]}",
        )
    doubt = doubt or _width_doubt(document, columns) or _shape_doubt(document, columns)
    doubt = doubt or _skipping_doubt(document, whole, columns)
    if doubt and not is_asked:
        document.fail(*doubt, remedies=_other_readings(document, columns))
    if not (doubt := doubt or (None if is_named else _other_table(columns, ends, document.is_trial))):
        return
    if not is_asked:
        document.fail(doubt[0], f"{doubt[1]}; so this is not a list of edges, unless you name that format")
    document.notes.append(f"read as edges as asked, though on line {doubt[0]} {doubt[1]}")


def refuse(document: Document, line: int, cause: str) -> NoReturn:
    document.fail(line, cause, remedies=_other_readings(document, None))
