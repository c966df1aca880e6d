"""Tells the format from the content, and only then from the extension."""

import re

from jaxqaoa._formats import dimacs, graph6, matrix, numbered
from jaxqaoa._formats.cells import Rows, has_dict
from jaxqaoa._formats.document import Document
from jaxqaoa._formats.options import option
from jaxqaoa._formats.values import is_number, is_whole

_HEAD = 2**20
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
    "coo": numbered.VARTYPE,
}
_UNSUPPORTED = {
    "Pajek": re.compile(r"^\*(vertices|network)\b", _FLAGS),
    "Graphviz": re.compile(r"^[ \t]*(strict )?(di)?graph\b[^\n{]{0,80}\{[ \t]*$", _FLAGS),
    "sparse6": re.compile(r"\A(>>sparse6<<|:[?-~]+$)", re.MULTILINE),
}
_BY_SUFFIX = {
    ".mtx": "mtx", ".gml": "gml", ".graphml": "graphml", ".gexf": "graphml", ".json": "json", ".g6": "graph6",
    ".cnf": "cnf", ".wcnf": "wcnf", ".col": "dimacs", ".clq": "dimacs", ".gph": "dimacs", ".dimacs": "dimacs",
    ".qubo": "qbsolv", ".coo": "coo", ".adjlist": "adjlist",
}  # fmt: skip


def by_signature(document: Document) -> str | None:
    head = document.text[:_HEAD]
    for name, sign in _SIGNS.items():
        if sign.search(head):
            return name
    for found in _PROBLEM_LINE.finditer(head):
        if found[1].lower() in _PROBLEM_KINDS:
            return _PROBLEM_KINDS[found[1].lower()]
    for name, sign in _UNSUPPORTED.items():
        if found := sign.search(head):
            document.fail(
                document.line_at(found.start()),
                f"{name} files are not supported; save the graph as GraphML or CSV",
            )
    if re.match(r"#.*\n# GMT .*\n", head):
        return "adjlist"
    words = head.split()
    if len(words) == len(head.strip().split("\n")) and (
        first := graph6.LINE.fullmatch(words[0] if words else "")
    ):
        if graph6.declared_sizes(first)[1] == len(first[2]) or len(document.text) > _HEAD:
            return "graph6"
    return None


def _is_wcnf(rows: Rows) -> bool:
    """The 2022 format has no header. Its rows end in 0, where an edge list has its weights."""
    clauses = [row for row in rows.cells[:1000] if row[0][:1] != "c"]
    whole = clauses[:-1] or clauses
    if not whole or not all(row[-1] == "0" and all(map(is_whole, row[row[0] == "h" :])) for row in whole):
        return False
    has_marks = any(row[0] == "h" or any(cell[0] == "-" for cell in row[1:]) for row in whole)
    return min(map(len, whole)) >= 3 and has_marks and not any("0" in row[1:-1] for row in whole)


def _is_matrix(document: Document, rows: Rows) -> bool:
    square = matrix.find_square(rows)
    if square is None or not (
        square.sides == 2 or all(is_number(cell) for row in square.cells for cell in row if cell)
    ):
        return False
    table = [[cell if cell.strip("+-0.,eE") else "" for cell in row] for row in square.cells]
    is_symmetric = table == [list(column) for column in zip(*table)]
    is_hollow = not any(row[index] for index, row in enumerate(table))
    if square.sides == 2:
        # pandas numbers both the rows and the columns of a short list of edges.
        has_corner = not rows.cells[-len(table) - 1][0] and square.names not in (["0", "1"], ["0", "1", "2"])
        return len(table) > 1 and (is_symmetric or has_corner or len(table) > 3)
    if len(table) > 3:
        is_triangle = any(
            not any(any(row[:index]) for index, row in enumerate(side)) for side in (table, list(zip(*table)))
        )
        return is_symmetric or is_hollow or is_triangle or len(table) > 8
    if len(table) > 1 and is_symmetric and (is_hollow or document.options.problem in ("ising", "qubo")):
        document.fail(
            rows.lines[0],
            f"this may be a matrix or a list of edges; settle it with {option('format', 'matrix', 'edgelist')}",
        )
    return False


def _is_rudy(document: Document, rows: Rows) -> bool:
    first = numbered.first_numeric_row(rows)
    if first == len(rows.cells) or not numbered.is_size_row(header := rows.cells[first]):
        return False
    if first and (len(rows.cells[first - 1]) > 2 and rows.delimiter):
        return False
    body, (count, edge_count) = (
        rows.cells[first + 1 :],
        (int(cell[:30]) if cell.isascii() else 0 for cell in header[:2]),
    )
    weighted = sum(len(row) == 3 and is_number(row[2]) for row in body[:1000])
    if not count or any(has_dict(row) for row in body[:1]):
        return False
    if weighted:
        following = body[edge_count : edge_count + 2]
        if (
            len(following) == 2
            and numbered.is_size_row(following[0])
            and all(len(row) == 3 for row in [*body[:edge_count], following[1]])
        ):
            return True
        return (
            len(body) == edge_count
            or weighted >= min(len(body), 1000) - (len(body[-1]) < 3)
            or 10 * weighted > 9 * len(body[:1000])
        )
    fits = all(cell.isdecimal() and int(cell[:30]) <= count for row in body for cell in row)
    if fits and (
        len(body) == edge_count
        or (len(body) <= 1 and count > edge_count / count > 0 and edge_count >= count - 1 > 1)
    ):
        document.fail(
            rows.lines[first],
            f"'{count} {edge_count}' may be an edge, or the size line of a rudy file"
            f"{'' if len(body) == edge_count else ' that is truncated'}; settle it with {option('format', 'edgelist', 'rudy')}",
        )
    return False


def by_layout(document: Document, rows: Rows) -> str:
    """For files that are rows of cells and nothing more."""
    by_suffix = _BY_SUFFIX.get(document.suffix)
    if not rows.cells:
        return by_suffix or "edgelist"
    if document.options.columns or document.options.header is not None:
        return "edgelist"
    if by_suffix in ("wcnf", "cnf") and any(row[-1] == "0" for row in rows.cells[:1000]):
        return by_suffix
    if _is_wcnf(rows):
        return "wcnf"
    records = [row for row in rows.cells[:1000] if row[0] != "c"]
    if len(records) > 1 and all(
        row[0] == "e" and all(map(is_whole, row[1:3])) and len(row) > 2 for row in records
    ):
        return "dimacs"
    if by_suffix in ("adjlist", "coo"):
        return by_suffix
    if _is_matrix(document, rows):
        return "matrix"
    if _is_rudy(document, rows):
        return "rudy"
    # With no sign of it in the content, such a file is either misnamed or cut off before its header.
    is_numeric = all(
        len(row) > 1 and all(map(is_number, row[:2])) for row in rows.cells[1:1000] or rows.cells
    )
    is_table = is_numeric or (
        rows.delimiter is not None and len(rows.cells) > 1 and by_suffix not in ("json", "dimacs")
    )
    return by_suffix if by_suffix and (not is_table or by_suffix == "mtx") else "edgelist"
