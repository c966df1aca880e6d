"""`read`: from a path to a problem."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxqaoa import _files
from jaxqaoa._errors import FormatError, InputError, Refusal, TooLargeError
from jaxqaoa._formats import detect
from jaxqaoa._formats.advice import advice
from jaxqaoa._formats.graphs import gml, graph6, graphml_gexf, tsplib
from jaxqaoa._formats.models import arrays, json_problems, lp, mps, opb, paulis, qplib
from jaxqaoa._formats.options import Options
from jaxqaoa._formats.tables import dimacs, edgelist, matrix, metis, rudy_biqmac_coo, terms
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import lookalike_notes
from jaxqaoa._formats.text.rows import split_rows
from jaxqaoa._garbage import collector_paused
from jaxqaoa._problem.cost import changed
from jaxqaoa._problem.problem import Problem, with_notes, with_sense

READERS: dict[str, Callable[..., Problem]] = {
    "rudy": rudy_biqmac_coo.read_rudy,
    "dimacs": dimacs.read_graph,
    "edgelist": edgelist.read_edges,
    "matrix": matrix.read_table,
    "adjlist": edgelist.read_neighbours,
    "mtx": matrix.read_market,
    "gml": gml.read_gml,
    "graphml": graphml_gexf.read_xml,
    "gexf": graphml_gexf.read_xml,
    "graph6": graph6.read_graph6,
    "cnf": dimacs.read_cnf,
    "wcnf": dimacs.read_wcnf,
    "qbsolv": dimacs.read_qbsolv,
    "biqmac": rudy_biqmac_coo.read_biqmac,
    "coo": rudy_biqmac_coo.read_coo,
    "json": json_problems.read_json,
    "counted": rudy_biqmac_coo.read_counted,
    "metis": metis.read_metis,
    "terms": terms.read_terms,
    "paulis": paulis.read_paulis,
    "qs": rudy_biqmac_coo.read_qs,
    "npy": arrays.read_arrays,
    "npz": arrays.read_arrays,
    "lp": lp.read_lp,
    "mps": mps.read_mps,
    "opb": opb.read_opb,
    "qplib": qplib.read_qplib,
    "tsplib": tsplib.read_tsplib,
}


def _parse(document: Document) -> Problem:
    if document.data and document.options.format not in (None, "npy", "npz"):
        document.fail(1, f"this is an array file or an archive, not {document.options.format}")
    # Each problem of a file would otherwise search the whole file again.
    if not (document.options.format or document.cache.get("format")):
        document.cache["format"] = detect.by_signature(document)
    if format := document.options.format or document.cache["format"]:
        return READERS[format](document)
    rows = split_rows(document)
    format = detect.by_layout(document, rows)
    if format in ("rudy", "edgelist", "matrix", "counted", "metis", "terms"):
        return READERS[format](document, rows)
    return READERS[format](document)


def _read(document: Document) -> Problem:
    # Sums that overflow are refused when the problem is assembled.
    with np.errstate(over="ignore", invalid="ignore"), collector_paused():
        try:
            parsed = _parse(document)
        except Refusal as error:
            if document.refusal and error is document.refusal.error:
                raise type(error)(f"{error}{advice(document, document.refusal, _parse)}") from None
            kind = TooLargeError if isinstance(error, TooLargeError) else FormatError
            raise kind(f"{document.name}: {error}") from None
    for name in ("header", "columns", "weight"):
        if (value := getattr(document.options, name)) is not None and name not in document.followed:
            document.notes.append(f"{name}={value!r} has no effect on this file")
    notes = dict.fromkeys(document.notes + lookalike_notes(parsed.variables))
    return changed(with_sense(with_notes(parsed, notes), document.options.sense), name=document.title)


def read(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    problem: str | None = None,
    sense: str | None = None,
    duplicates: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    weight: str | None = None,
    decimal: str | None = None,
    index: int | None = None,
    penalty: float | None = None,
    constrained: bool = False,
    k: int | None = None,
    zeros: str | None = None,
    directed: bool | None = None,
) -> Problem:
    """Reads a problem from a file.

    If the file is ambiguous, a `FormatError` names the options under which it can be read.

    Args:
        path: The file, which may be compressed.
        format: The name of the format, such as `"rudy"`, `"edgelist"` or `"lp"`. By default it is detected.
        problem: The problem that a graph stands for. It is `"maxcut"`, `"independent-set"`, `"vertex-cover"`,
            `"max-k-cut"`, `"tsp"`, `"ising"` or `"qubo"`. The default is `"tsp"` for TSPLIB, and else
            `"maxcut"`.
        sense: `"max"` or `"min"`. It overrides the sense that the format implies.
        duplicates: What to do with repeated entries. `"sum"` adds them, and `"first"` or `"last"` keeps one.
        encoding: The file's text encoding.
        header: Whether a table begins with a header.
        columns: The columns of an edge's two ends, and optionally of its weight. Give their names, or their
            numbers counted from 1.
        weight: The name of the column or attribute that holds the weights, or `"none"`.
        decimal: The decimal mark, `"."` or `","`.
        index: Which problem to read if the file has several, counted from 0.
        penalty: The penalty of an independent set.
        constrained: Whether an independent set gets constraints instead of a penalty.
        k: The number of colours for `"max-k-cut"`. The default is 3.
        zeros: For `"tsp"`, whether a zero means that there is no road (`"absent"`) or that the road has the
            length zero (`"length"`).
        directed: For `"tsp"`, whether a road that is listed in one direction is one-way.

    Returns:
        The problem. Its `notes` say what was assumed or left out.

    >>> _ = Path("graph.csv").write_text("from,to,weight\\nann,bob,2\\nbob,cy,1\\n")
    >>> jq.read("graph.csv").terms
    (('ann', 'bob'), ('bob', 'cy'))
    """
    options = Options(
        format,
        problem,
        sense,
        duplicates,
        encoding,
        header,
        columns,
        weight,
        decimal,
        index,
        penalty,
        constrained,
        k,
        zeros,
        directed,
    )
    return _read(Document(_files.as_path("path", path), options))


def _problems_in(path: Path, options: Options) -> Iterator[tuple[str, Problem | Exception]]:
    try:
        document = Document(path, options)
    except (Refusal, OSError) as error:
        yield path.name, error
        return
    index = options.index or 0
    while index == (options.index or 0) or (options.index is None and index < document.problem_count):
        document = document.with_options(index=index)
        problem: Problem | Exception
        try:
            problem = _read(document)
        except Refusal as error:
            problem = error
        yield path.name if options.index is not None else document.title, problem
        index += 1


def each_problem(path: str | os.PathLike, **options: Any) -> Iterator[tuple[str, Problem | Exception]]:
    """Every problem's name, and the problem or else the error that it gave."""
    path, checked = _files.as_path("path", path), Options(**options)
    files = [path]
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
        if not files:
            raise InputError(f"{path} holds no files")
    for file in files:
        yield from _problems_in(file, checked)


def read_all(path: str | os.PathLike, **options: Any) -> list[Problem]:
    """Reads all problems in a file or in a folder.

    Args:
        path: A file of several problems, or a folder, whose files are read in the order of their names.
        **options: The options of `read`.

    Returns:
        The problems, each with its `name`.

    >>> _ = Path("graphs.g6").write_text("Dhc\\nC~\\n")
    >>> [len(problem.terms) for problem in jq.read_all("graphs.g6")]
    [5, 6]
    """
    problems = []
    for _, problem in each_problem(path, **options):
        if isinstance(problem, Exception):
            raise problem
        problems.append(problem)
    return problems
