"""`read`: from a path to a problem."""

import contextlib
import gc
import os
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxqaoa import _checks, _files
from jaxqaoa._errors import FormatError, TooLargeError
from jaxqaoa._formats import (
    detect,
    dimacs,
    edgelist,
    gml,
    graph6,
    json_problems,
    matrix,
    numbered,
    xml_graphs,
)
from jaxqaoa._formats.cells import split_rows
from jaxqaoa._formats.document import Document
from jaxqaoa._formats.options import Options
from jaxqaoa._formats.values import lookalike_notes
from jaxqaoa._problem.problem import Problem, with_notes

READERS: dict[str, Callable[..., Problem]] = {
    "rudy": numbered.read_rudy,
    "dimacs": dimacs.read_graph,
    "edgelist": edgelist.read_edges,
    "matrix": matrix.read_table,
    "adjlist": edgelist.read_neighbours,
    "mtx": matrix.read_market,
    "gml": gml.read_gml,
    "graphml": xml_graphs.read_xml,
    "gexf": xml_graphs.read_xml,
    "graph6": graph6.read_graph6,
    "cnf": dimacs.read_cnf,
    "wcnf": dimacs.read_wcnf,
    "qbsolv": dimacs.read_qbsolv,
    "biqmac": numbered.read_biqmac,
    "coo": numbered.read_coo,
    "json": json_problems.read_json,
}


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Millions of rows hold no cycles, yet Python's collector would walk through them again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _parse(document: Document, format: str | None) -> Problem:
    if format := format or detect.by_signature(document):
        return READERS[format](document)
    rows = split_rows(document)
    format = detect.by_layout(document, rows)
    if format in ("rudy", "edgelist", "matrix"):
        return READERS[format](document, rows)
    return READERS[format](document)


def read(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    problem: str | None = None,
    duplicates: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    weight: str | None = None,
    decimal: str | None = None,
    index: int | None = None,
    penalty: float | None = None,
) -> Problem:
    """Reads a problem file. What was assumed or dropped is in the problem's `notes`.

    `format` overrides detection. `problem` reads a graph as `"maxcut"`, `"independent-set"`, `"ising"` or
    `"qubo"`. A file that is ambiguous raises a `FormatError` that names which other option settles it;
    docs/formats.md describes them all.
    """
    if format is not None:
        _checks.choice("format", format, READERS)
    options = Options(problem, duplicates, encoding, header, columns, weight, decimal, index, penalty)
    document = Document(_files.as_path("path", path), options)
    try:
        # Sums that overflow are refused when the problem is assembled.
        with np.errstate(over="ignore", invalid="ignore"), _collector_paused():
            parsed = _parse(document, format)
    except ValueError as error:
        if error is document.refusal:
            raise
        kind = TooLargeError if isinstance(error, TooLargeError) else FormatError
        raise kind(f"{document.name}: {error}") from None
    return with_notes(parsed, dict.fromkeys(document.notes + lookalike_notes(parsed.variables)))
