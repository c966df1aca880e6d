"""Tells the format from the content, and only then from the extension."""

import re
from collections.abc import Sequence

import numpy as np

from jaxqaoa._formats.graphs import graph6, tsplib
from jaxqaoa._formats.models import lp, mps, opb, paulis, qplib
from jaxqaoa._formats.tables import dimacs, edgelist, matrix, metis, rudy_biqmac_coo, squares, terms
from jaxqaoa._formats.tables.header import named_ends
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import is_number, is_whole
from jaxqaoa._formats.text.rows import Rows, has_dict
from jaxqaoa._formats.text.signatures import unread_text

_HEAD, _SAMPLE_ROWS = 2**20, 1000
_FLAGS = re.IGNORECASE | re.MULTILINE
_PROBLEM_LINE = re.compile(r'^[ \t]*"?p["\t ,;]+(\w+)["\t ,;]+\w+["\t ,;]+-?\d', _FLAGS)
_PROBLEM_KINDS = dict.fromkeys(dimacs.GRAPH_KINDS, "dimacs") | {
    "cnf": "cnf",
    "wcnf": "wcnf",
    "qubo": "qbsolv",
}
_SIGNS = {
    "mtx": matrix.BANNER,
    "graphml": re.compile(r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml|gexf)", _FLAGS),
    "json": re.compile(r'\A\s*(\{\s*("|\}|\Z)|\[\s*([][{"]|\Z))'),
    "gml": re.compile(r'(^|" )[ \t]*graph\s*\[', _FLAGS),
    "graph6": re.compile(r"\A\s*>>graph6<<"),
    "qplib": qplib.SIGN,
    "tsplib": tsplib.SIGN,
    "opb": opb.SIGN,
    "mps": mps.SIGN,
    "lp": lp.SIGN,
}
_QOBLIB = re.compile(r"^#\s*(ObjectiveOffset\b|Vars\s+Non-zeros)", _FLAGS)
_BY_SUFFIX = {
    ".mtx": "mtx", ".gml": "gml", ".graphml": "graphml", ".gexf": "graphml", ".json": "json", ".g6": "graph6",
    ".cnf": "cnf", ".wcnf": "wcnf", ".col": "dimacs", ".clq": "dimacs", ".gph": "dimacs", ".dimacs": "dimacs",
    ".qubo": "qbsolv", ".coo": "coo", ".adjlist": "adjlist", ".qs": "qs", ".lp": "lp",
    ".mps": "mps", ".opb": "opb", ".metis": "metis", ".qplib": "qplib",
}  # fmt: skip


def by_signature(document: Document) -> str | None:
    if document.data:
        return "npy"
    head = document.text[: len(document.words) + 1000 if document.run else _HEAD]
    for name, sign in _SIGNS.items():
        if sign.search(head):
            # lp_solve's format looks like OPB, but its variables are continuous.
            return "lp" if (name, document.suffix) == ("opb", ".lp") and "#variable=" not in head else name
    for kind in _PROBLEM_LINE.findall(head):
        if kind.lower() in _PROBLEM_KINDS:
            return _PROBLEM_KINDS[kind.lower()]
    for name, sign in (("coo", rudy_biqmac_coo.VARTYPE), ("qs", _QOBLIB)):
        if sign.search(head):
            return name
    if unread := unread_text(head):
        document.fail(document.line_at(unread[0]), unread[1])
    if paulis.is_paulis(document):
        return "paulis"
    if edgelist.printed_edges(document):
        return "edgelist"
    if re.match(r"#.*\n# GMT .*\n", head):
        return "adjlist"
    first = graph6.LINE.fullmatch((head.split(maxsplit=1) or [""])[0])
    is_one_word_a_line = all(len(line.split()) <= 1 for line in head.split("\n"))
    return (
        "graph6"
        if first and is_one_word_a_line and graph6.declared_sizes(first)[1] == len(first[2])
        else None
    )


def _is_wcnf(records: Sequence[list[str]]) -> bool:
    """The 2022 format has no header. Its rows end in 0, where an edge list has its weights."""
    # The last row may be cut off.
    whole = records[:-1] or records
    are_clauses = all(
        len(row) > 2 and row[-1] == "0" and "0" not in row[1:-1] and all(map(is_whole, row[1:]))
        for row in whole
    )
    return are_clauses and any(row[0] == "h" or any(cell[0] == "-" for cell in row[1:]) for row in whole)


def _is_dimacs_without_header(records: Sequence[list[str]]) -> bool:
    return len(records) > 1 and all(
        len(row) > 2 and row[0] == "e" and all(map(is_whole, row[1:3])) for row in records
    )


def _is_matrix(document: Document, rows: Rows) -> bool:
    """Up to three rows, a square table may as well be a list of edges."""
    square = squares.find_square(rows)
    # A user who names the column of weights has a list of edges, however wide.
    if not document.options.weight_name:
        squares.require_no_totals(document, rows)
        squares.require_matching_labels(document, rows, square)
    if square is None or len(square.cells) < 2:
        return False
    if all(squares.is_mark(row[k]) for k, row in enumerate(square.cells)):
        return True
    table = np.array(
        [
            [cell if cell.strip("+-0.,eE") and not squares.is_mark(cell) else "" for cell in row]
            for row in square.cells
        ],
        object,
    )
    is_filled, size = table != "", len(table)
    is_symmetric, is_hollow = bool((table == table.T).all()), not is_filled.diagonal().any()
    if square.sides == 2:
        # pandas numbers both the rows and the columns of a list of edges.
        has_corner = not rows.cells[-size - 1][0] and square.names not in (["0", "1"], ["0", "1", "2"])
        return is_symmetric or has_corner or size > 3
    if not all(map(is_number, table[is_filled])):
        return False
    if size > 3:
        is_triangle = not (np.triu(is_filled, 1).any() and np.tril(is_filled, -1).any())
        return is_symmetric or is_hollow or is_triangle or size > 8
    may_be_roads = is_hollow and document.options.problem == "tsp"
    if may_be_roads or (is_symmetric and (is_hollow or document.options.has_linear_terms)):
        remedies = [{"format": "matrix"}, {"format": "edgelist"}]
        document.fail(rows.lines[0], "this may be a matrix or a list of edges", remedies=remedies)
    return False


def _has_rudy_body(body: Sequence[list[str]], edge_count: int) -> bool:
    """Damaged and truncated files count, so that they are refused and not misread as edge lists."""
    # What follows the declared edges may be another problem, and the last row may be cut off.
    sample = body[: min(edge_count, _SAMPLE_ROWS)] if len(body) > edge_count > 0 else body[:_SAMPLE_ROWS]
    weighted = sum(len(row) == 3 and is_number(row[2]) for row in sample)
    is_cut_off = len(body) < edge_count and weighted == len(body) - 1
    return weighted > 0 and (len(body) == edge_count or is_cut_off or weighted > 0.9 * len(sample))


def _is_rudy(document: Document, rows: Rows) -> bool:
    first = rudy_biqmac_coo.first_numeric_row(rows)
    if first == len(rows.cells) or not rudy_biqmac_coo.is_size_row(rows.cells[first]):
        return False
    above, body = rows.cells[first - 1] if first else [], rows.cells[first + 1 :]
    count, edge_count = (int(cell[:30]) for cell in rows.cells[first][:2])
    if not count or named_ends(above) or (rows.delimiter and len(above) > 2) or any(map(has_dict, body[:1])):
        return False
    if _has_rudy_body(body, edge_count):
        return True
    is_unfinished = not body or (len(body) == 1 and not document.text.endswith("\n"))
    may_be_truncated = is_unfinished and 2 <= count - 1 <= edge_count <= count * (count - 1) // 2
    if (len(body) == edge_count or may_be_truncated) and all(
        cell.isdecimal() and int(cell[:30]) <= count for row in body for cell in row
    ):
        kind = "rudy" if len(body) == edge_count else "truncated rudy"
        cause = f"'{count} {edge_count}' may be an edge, or the size line of a {kind} file"
        document.fail(
            rows.lines[first], cause, remedies=[{"format": x} for x in ("edgelist", "rudy", "metis")]
        )
    return False


def by_layout(document: Document, rows: Rows) -> str:
    """For files that are rows of cells and nothing more."""
    by_suffix, sample = _BY_SUFFIX.get(document.suffix), rows.cells[:_SAMPLE_ROWS]
    if not sample:
        return by_suffix or "edgelist"
    if document.options.columns or document.options.header is not None:
        return "edgelist"
    if by_suffix in ("adjlist", "coo") or (
        by_suffix in ("wcnf", "cnf") and any(row[-1] == "0" for row in sample)
    ):
        return by_suffix
    records = [row for row in sample if not row[0].startswith("c")]
    if _is_wcnf(records):
        return "wcnf"
    if _is_dimacs_without_header(records):
        return "dimacs"
    if _is_matrix(document, rows):
        return "matrix"
    if metis.is_metis(document, rows) and any(len(row) != 2 for row in rows.cells):
        return "metis"
    leading = rudy_biqmac_coo.count_rows(rows)
    # OR-Library counts its problems first, and each has a size line.
    if leading == 2 or (leading and len(rows.cells[1]) == len(rows.cells[-1]) and len(rows.cells[1]) < 4):
        return "counted"
    if _is_rudy(document, rows):
        return "qs" if by_suffix == "qs" else "rudy"
    if document.options.has_linear_terms and not rows.numbers() and terms.has_fields(rows):
        return "terms"
    # If the content does not match the extension, the file is either misnamed or damaged.
    is_numeric = all(len(row) > 1 and all(map(is_number, row[:2])) for row in sample[1:] or sample)
    is_delimited = (
        rows.delimiter is not None
        and len(sample) > 1
        and by_suffix not in ("json", "dimacs", "lp", "mps", "opb")
    )
    is_misnamed = (is_numeric or is_delimited) and by_suffix not in ("mtx", "metis")
    return "edgelist" if is_misnamed else by_suffix or "edgelist"
