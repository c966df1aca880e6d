"""Formats that list `u v w` over numbered vertices: rudy, Biq Mac and dimod's COO."""

import re

from jaxqaoa._formats import values
from jaxqaoa._formats.cells import Rows, pick_section, split_rows
from jaxqaoa._formats.document import Document
from jaxqaoa._formats.listing import Listing, to_problem
from jaxqaoa._formats.options import option
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.limits import EDGES, VARIABLES
from jaxqaoa._problem.problem import Problem

VARTYPE = re.compile(r"^[ \t]*#[^\n]{0,80}?vartype[ \t]*[:=][ \t]*([\w.-]+)", re.IGNORECASE | re.MULTILINE)


def entries(
    document: Document, rows: Rows, count: int, first: int | None, is_weighted: bool = True
) -> Listing:
    rows.require_width(
        document, (2 + is_weighted,), "two vertices and a weight" if is_weighted else "two vertices"
    )
    labels, pairs = values.vertices(document, [rows.column(0), rows.column(1)], rows.lines, count, first)
    weights = values.numbers(document, rows.column(2), rows.lines, rows.delimiter) if is_weighted else None
    return Listing(labels, pairs, weights, rows.lines)


def counted_edges(document: Document, rows: Rows, line: int, count: int, edge_count: int) -> Listing:
    """The edges under a header on `line`, which may count an edge once though it is listed both ways."""
    if len(rows.cells) != 2 * edge_count:
        document.require_count(line, edge_count, len(rows.cells), "edges")
    listing = entries(document, rows, count, None, any(len(row) > 2 for row in rows.cells))
    if len(rows.cells) > edge_count != len(Hypergraph.from_rows(count, listing.pairs).classes()[1]):
        document.require_count(line, edge_count, len(rows.cells), "edges")
    return listing


def is_size_row(row: list[str]) -> bool:
    """`n m`, and perhaps a word."""
    has_word = len(row) == 3 and row[2].isalpha() and not values.is_number(row[2])
    return (len(row) == 2 or has_word) and row[0].isdecimal() and row[1].isdecimal()


def first_numeric_row(rows: Rows) -> int:
    numeric = (
        index for index, row in enumerate(rows.cells) if len(row) > 1 and all(map(values.is_number, row[:2]))
    )
    return next(numeric, len(rows.cells))


def _sized_listing(document: Document, rows: Rows) -> Listing:
    headers = [first_numeric_row(rows)]
    if headers[0] == len(rows.cells) or not is_size_row(rows.cells[headers[0]]):
        line = rows.lines[headers[0]] if headers[0] < len(rows.cells) else 1
        document.fail(line, "expected the numbers of vertices and of edges, 'n m'")
    # Further problems begin exactly where the previous one's edges end.
    while True:
        line, row = rows.lines[headers[-1]], rows.cells[headers[-1]]
        following = headers[-1] + 1 + values.counts(document, line, row[:2], VARIABLES, EDGES)[1]
        if (
            following >= len(rows.cells)
            or not is_size_row(rows.cells[following])
            or len(rows.cells[following - 1]) < 3
        ):
            break
        headers.append(following)
    rows = pick_section(document, rows, headers)
    count, edge_count = values.counts(document, rows.lines[0], rows.cells[0][:2])
    return counted_edges(document, rows.part(1), rows.lines[0], count, edge_count)


def read_rudy(document: Document, rows: Rows | None = None) -> Problem:
    """`rows` come from detection, which cannot tell rudy from Biq Mac's QUBOs by their layout."""
    listing = _sized_listing(document, rows or split_rows(document))
    loops = listing.pairs[:, 0] == listing.pairs[:, 1]
    meaning = document.options.problem
    if rows and (meaning == "qubo" or (meaning is None and (loops.any() or document.suffix == ".sparse"))):
        document.fail(
            listing.lines[int(loops.argmax())] if loops.any() else 1,
            "this may be a rudy graph, or a Biq Mac QUBO whose diagonal holds linear terms and whose other "
            f"entries count twice; settle it with {option('format', 'rudy', 'biqmac')}",
        )
    return to_problem(document, listing)


def read_biqmac(document: Document) -> Problem:
    listing = _sized_listing(document, split_rows(document))
    if listing.weights is None and len(listing.pairs):
        document.fail(listing.lines[0], "expected two variables and a coefficient")
    if listing.weights is not None:
        listing.weights = listing.weights * (1 + (listing.pairs[:, 0] != listing.pairs[:, 1]))
    return to_problem(document, listing, "qubo")


def read_coo(document: Document) -> Problem:
    meaning = document.options.problem
    if declared := VARTYPE.search(document.text):
        meaning = {"spin": "ising", "binary": "qubo"}.get(declared[1].lower().removeprefix("vartype."))
        if meaning is None:
            document.fail(
                document.line_at(declared.start()), f"vartype must be SPIN or BINARY, got {declared[1]!r}"
            )
    elif meaning not in ("ising", "qubo"):
        document.fail(1, f"no comment gives the vartype; settle it with {option('problem', 'ising', 'qubo')}")
    rows = split_rows(document)
    rows.require_width(document, (3,), "two variables and a coefficient")
    for column in (0, 1):
        values.integers(document, rows.column(column), rows.lines, "a variable")
    labels, ends = values.index_cells([cell for row in rows.cells for cell in row[:2]])
    weights = values.numbers(document, rows.column(2), rows.lines, rows.delimiter)
    # dimod adds mirrored entries, where a graph file means one edge.
    return to_problem(
        document, Listing(labels, ends.reshape(-1, 2), weights, rows.lines), meaning, allow_mirrors=False
    )
