"""Edge lists with any labels, as plain text, CSV or TSV, and networkx's adjacency lists."""

import re

import numpy as np

from jaxqaoa._formats.entries import Listing
from jaxqaoa._formats.meanings import to_problem
from jaxqaoa._formats.options import option
from jaxqaoa._formats.tables.columns import Columns, find_columns
from jaxqaoa._formats.tables.evidence import is_adjacency, label_doubt, refuse, require_evidence
from jaxqaoa._formats.tables.header import named_ends, squeezed
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import (
    has_plain_labels,
    index_cells,
    index_numbers,
    is_number,
    numbers,
)
from jaxqaoa._formats.text.rows import Rows, has_dict, shown, split_rows
from jaxqaoa._problem.attributes import unused_notes
from jaxqaoa._problem.problem import Problem

_SNAP_SIZES = re.compile(r"^#[ \t]*Nodes:[ \t]*(\d{1,18})[ \t]+Edges:[ \t]*(\d{1,18})", re.MULTILINE)
_DICT_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[][{}(),:]|[^][{}(),:'"\s]+""")
_END = r"""(-?\d+|'[^'\n]*'|"[^"\n]*"|\(-?\d+(?:, ?-?\d+)+\))"""
_PRINTED_EDGE = re.compile(rf"\( *{_END} *, *{_END} *(?:, *([-+.\de]+|\{{[^{{}}\n]*\}}) *)?\)", re.ASCII)
_BETWEEN_EDGES = re.compile(r"[\s,\[\]]*")
_PRINTED = re.compile(rf"\s*(?:\[\s*)?{_PRINTED_EDGE.pattern}", re.ASCII)
_TWO_NUMBERS = re.compile(r"-?\d+[\s;]+-?\d[\d\s.;]*")


def printed_edges(document: Document) -> Rows | None:
    """Reads tuples as Python prints the edges of a graph, with one per line or as a list."""
    if "printed edges" not in document.cache:
        document.cache["printed edges"] = _tuple_rows(document.text)
    return document.cache["printed edges"]


def _tuple_rows(text: str) -> Rows | None:
    if not _PRINTED.match(text):
        return None
    lines, cells, line, position = [], [], 1, 0
    for match in _PRINTED_EDGE.finditer(text):
        if not _BETWEEN_EDGES.fullmatch(text, position, match.start()):
            return None
        line += text.count("\n", position, match.start())
        lines.append(line)
        cells.append([cell.strip("'\"") for cell in match.groups() if cell])
        position = match.end()
    # Two tuples on a line without a comma are one edge, of a grid.
    is_list = len(set(lines)) == len(lines) or "[" in text[: text.index("(")]
    return Rows(lines, cells, None) if is_list and _BETWEEN_EDGES.fullmatch(text, position) else None


def _attributes(document: Document, line: int, text: str) -> dict[str, str]:
    """A dict as networkx prints it, with the first word of each value. The text is never evaluated."""
    if not text.endswith("}"):
        document.fail(line, f"the attributes {shown([text])} are truncated, or do not end in '}}'")
    tokens, depth, found = _DICT_TOKEN.findall(text), 0, dict[str, str]()
    for index, token in enumerate(tokens):
        depth += (token in ("{", "[", "(")) - (token in ("}", "]", ")"))
        if depth == 1 and tokens[index + 1 : index + 2] == [":"]:
            # NumPy's numbers print as np.float64(0.5).
            value = tokens[index + 2 : index + 5]
            word = value[2] if value[0].startswith("np.") and len(value) == 3 else value[0]
            found.setdefault(token[1:-1].lower(), word.strip("'\""))
    return found


def _weight_cells(document: Document, columns: Columns) -> list[str] | None:
    rows = columns.rows
    if columns.weight is not None:
        if (
            columns.names
            and squeezed(name := [*columns.names, *[""] * columns.weight][columns.weight]) != "weight"
        ):
            document.notes.append(f"took the weights from column {name!r}")
        return rows.column(columns.weight)
    if columns.names or not any(has_dict(row) for row in rows.cells):
        return None
    name, edges = document.options.weight_name or "weight", []
    for line, row in zip(rows.lines, rows.cells):
        text = (rows.delimiter or " ").join(row[2:])
        if text and not text.startswith("{"):
            document.fail(
                line, f"expected two labels and a dict, got {shown(row)}; quote labels that hold blanks"
            )
        edges.append(_attributes(document, line, text) if text else {})
    cells = [edge.get(name, "") for edge in edges]
    if document.options.weight_name and not any(cells):
        document.notes.append(f"no edge has the attribute {name!r}, so each weighs 1")
    document.notes += unused_notes("edge", edges, [name], can_weigh=True)
    return cells


def _require_rows(document: Document, columns: Columns) -> None:
    """A header alone would otherwise be one edge, with some columns to spare."""
    options, (row, *others) = document.options, columns.rows.cells
    is_asked = options.header is not None or options.columns or (options.format and not document.is_trial)
    # The columns of a matrix may be numbered, but its corner is not a number.
    may_be_header = not any(map(is_number, row[:1] if len(row) > 3 and is_number(row[1]) else row[:3]))
    if others or columns.names or is_asked or has_dict(row) or not may_be_header:
        return
    if len(row) > 2 or options.problem == "tsp":
        cause = f"{shown(row)} seems to be a header, and there are no rows under it"
        document.fail(columns.rows.lines[0], f"{cause}; {option('header', False)} takes it for an edge")


def _one_way(columns: Columns) -> np.ndarray | None:
    """Gephi's tables say of each edge whether it is directed."""
    cells = columns.rows.cells
    words = [cell.lower() for cell in cells[0]] if columns.names else []
    column = next((k for k, word in enumerate(words) if k > 1 and word in ("directed", "undirected")), None)
    return (
        None if column is None else np.array([x.lower() == "directed" for x in columns.rows.column(column)])
    )


def _require_whole_rows(document: Document, columns: Columns) -> None:
    rows, needed = columns.rows, max(columns.source, columns.target)
    width = len(columns.names or ()) or max(3, min(map(len, rows.cells)))
    may_be_wider = document.options.columns or any(map(has_dict, rows.cells))
    for line, row in zip(rows.lines, rows.cells):
        if len(row) <= needed or not (row[columns.source] and row[columns.target]):
            refuse(document, line, f"expected the two ends of an edge, got {shown(row)}")
        # Text in a spare column does no harm, but a number there may be half of a decimal comma.
        if len(row) > width and not may_be_wider and (not rows.delimiter or is_number(row[width])):
            hint = "; quote labels and numbers that hold the delimiter" * bool(
                rows.delimiter or columns.names
            )
            refuse(document, line, f"{shown(row)} has {len(row)} cells where {width} are expected{hint}")


def _require_declared_sizes(document: Document, edge_count: int, vertex_count: int) -> None:
    if declared := _SNAP_SIZES.search(document.text, 0, 10_000):
        if edge_count < int(declared[2]):
            document.require_count(document.line_at(declared.start()), int(declared[2]), edge_count, "edges")
        if vertex_count < int(declared[1]):
            document.notes.append(
                f"the header counts {int(declared[1]):,} vertices, but the edges name only {vertex_count:,}"
            )


def _plain_listing(document: Document, rows: Rows) -> Listing | None:
    """Reads the simple case, with integer labels and either no header or one with the usual names."""
    options, first = document.options, [squeezed(cell) for cell in rows.cells[0]]
    body = rows.part(1) if named_ends(rows.cells[0]) == (0, 1) and first[2:] in ([], ["weight"]) else rows
    plain, is_asked = (
        body.numbers(),
        options.columns or options.weight or options.decimal or options.header is not None,
    )
    if not plain or is_asked or len(first) != len(body.cells[0]) or not has_plain_labels(document):
        return None
    may_be_header = rows.delimiter and first in (["0", "1"], ["0", "1", "2"])
    may_be_bits = plain[0][:, 1].max() <= 1
    # With one row per vertex, three whole numbers may be a list of neighbours.
    if (
        may_be_header
        or may_be_bits
        or (
            plain[1] is not None
            and (plain[1] % 1 == 0).all()
            and len(np.unique(plain[0][:, 0])) == len(plain[0])
        )
    ):
        return None
    labels, pairs = index_numbers(plain[0])
    _require_declared_sizes(document, len(pairs), len(labels))
    return Listing(labels, pairs, plain[1], body.lines)


def read_edges(document: Document, rows: Rows | None = None) -> Problem:
    rows = printed_edges(document) or rows or split_rows(document)
    if not rows.cells:
        document.fail(document.last_line, "the file holds only comments")
    if listing := _plain_listing(document, rows):
        return to_problem(document, listing)
    whole = rows._replace(cells=list(rows.cells))
    columns = find_columns(document, whole)
    rows = columns.rows
    document.followed |= {"header", "columns", "weight"}
    _require_rows(document, columns)
    _require_whole_rows(document, columns)
    ends = [cell for row in rows.cells for cell in (row[columns.source], row[columns.target])]
    labels, indices = index_cells(ends)
    for label in labels:
        if isinstance(label, str) and _TWO_NUMBERS.fullmatch(label) and label in ends:
            document.fail(
                rows.lines[ends.index(label) // 2],
                f"the label {label!r} looks like two cells; use one delimiter throughout",
            )
    require_evidence(document, whole, columns, ends)
    _require_declared_sizes(document, len(rows.cells), len(labels))
    weights, cells = None, _weight_cells(document, columns)
    if cells and any(cells):
        missing = cells.count("")
        if missing == 1 and not cells[-1] and not document.text.endswith(("\n", "}")):
            document.fail(
                rows.lines[-1], "the file seems truncated: only its unfinished last line lacks a weight"
            )
        if missing:
            document.notes.append(
                f"{missing:,} edge(s) without a weight weigh 1, from line {rows.lines[cells.index('')]}"
            )
        weights = numbers(document, [cell or "1" for cell in cells], rows.lines, rows.delimiter)
    used = {columns.source, columns.target, columns.weight}
    names = columns.names or [
        str(index + 1) for index in range(0 if cells and columns.weight is None else len(rows.cells[0]))
    ]
    if ignored := [name for index, name in enumerate(names) if index not in used and name]:
        document.notes.append(f"ignored the column(s) {shown([', '.join(ignored)])}")
    pairs = indices.reshape(-1, 2)
    return to_problem(document, Listing(labels, pairs, weights, rows.lines, one_way=_one_way(columns)))


def read_neighbours(document: Document) -> Problem:
    """Each line holds a vertex and then its neighbours."""
    rows = split_rows(document)
    for line, row in zip(rows.lines, rows.cells):
        if has_dict(row):
            document.fail(line, "multi-line adjacency lists are not supported; write an edge list instead")
    if not rows.cells:
        document.fail(document.last_line, "the file holds only comments")
    if all(row[0].endswith(":") for row in rows.cells):
        rows = rows._replace(cells=[[row[0][:-1], *row[1:]] for row in rows.cells])
    if document.is_trial:
        if doubt := label_doubt(
            [cell for row in rows.cells for cell in row],
            [line for line, row in zip(rows.lines, rows.cells) for _ in row],
        ):
            document.fail(*doubt)
        if not is_adjacency(rows) or max(map(len, rows.cells)) == 1:
            document.fail(rows.lines[0], "not every vertex has one line, or none has a neighbour")
    degrees = np.array([len(row) - 1 for row in rows.cells])
    labels, indices = index_cells(rows.column(0) + [cell for row in rows.cells for cell in row[1:]])
    pairs = np.stack([np.repeat(indices[: len(degrees)], degrees), indices[len(degrees) :]], axis=1)
    return to_problem(document, Listing(labels, pairs, None, np.repeat(rows.lines, degrees).tolist()))
