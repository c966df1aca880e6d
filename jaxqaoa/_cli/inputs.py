"""From options to problems, ansätze and angles."""

import json
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import jaxqaoa as jq
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._problem.problem import Problem, with_notes
from jaxqaoa._results.result import Result

_FILE_OPTIONS = ("format", "duplicates", "encoding", "header", "columns", "decimal", "index")


def _from_source(source: str, options: SimpleNamespace, penalty: float | None) -> Problem:
    given = {name: getattr(options, name) for name in _FILE_OPTIONS if getattr(options, name) is not None}
    if not source.startswith("graph:"):
        given |= {"columns": options.columns.split(",")} if options.columns else {}
        return jq.read(source, problem=options.problem, weight=options.weight, penalty=penalty, **given)
    from jaxqaoa._cli.builtin_graphs import builtin_graph

    graph = builtin_graph(source)
    if given or options.weight not in (None, "weight", "none"):
        raise ValueError(f"--{next(iter(given), 'weight')} applies to files, not to {source}")
    if options.problem == "independent-set":
        return jq.independent_set(graph, penalty)
    if penalty is not None:
        raise ValueError("a penalty applies only with --problem independent-set")
    weight = None if options.weight == "none" else "weight"
    couplings = {(u, v): data.get(weight, 1) for u, v, data in graph.edges(data=True)}
    if options.problem == "ising":
        return jq.Problem(couplings, sense="min", variables=graph.nodes)
    if options.problem == "qubo":
        return jq.polynomial(couplings, variables=graph.nodes)
    is_weighted = "weights=" not in source and any(value != 1 for value in couplings.values())
    return with_notes(
        jq.maxcut(graph, weight), ["the network has its own weights; --weight none drops them"] * is_weighted
    )


def problem_of(options: SimpleNamespace) -> Problem:
    problem = _from_source(options.source, options, options.penalty)
    if options.phase is None and options.phase_penalty is None:
        return problem
    return problem.with_phase(_from_source(options.phase or options.source, options, options.phase_penalty))


def _relaxation(problem: Problem, options: SimpleNamespace) -> np.ndarray:
    if options.relaxation is None:
        from jaxqaoa._problem.relaxation import local_relaxation

        return local_relaxation(problem)
    from jaxqaoa._formats.number_list import read_numbers

    values = read_numbers(Path(options.relaxation))
    if len(values) != len(problem.variables):
        raise ValueError(
            f"{options.relaxation} must hold {len(problem.variables)} numbers, got {len(values)}"
        )
    return values


def ansatz_of(options: SimpleNamespace, problem: Problem, depth: int = 1) -> Ansatz:
    for name, owner in (("mixer", "xqaoa"), ("relaxation", "warm-start"), ("epsilon", "warm-start")):
        if getattr(options, name) is not None and options.ansatz != owner:
            raise ValueError(f"--{name} applies only with --ansatz {owner}")
    depth = options.depth or depth
    if options.ansatz == "xqaoa":
        return jq.XQAOA(depth, options.mixer or "x=y")
    if options.ansatz == "warm-start":
        epsilon = 0.25 if options.epsilon is None else options.epsilon
        return jq.WarmStart.from_relaxation(
            _relaxation(problem, options), epsilon, depth, options.multi_angle
        )
    return {"qaoa": jq.ProductMixer, "free-axis": jq.FreeAxis, "grover": jq.GroverMixer}[options.ansatz](
        depth, options.multi_angle
    )


def stored_angles(text: str | None, earlier: dict[str, Result]) -> Any:
    """The result of an earlier job or in a folder, or the angles in a JSON or .npz file."""
    if text is None or text in earlier:
        return text and earlier[text]
    path = Path(text)
    if path.is_dir() or path.name == "result.json":
        result = jq.load(path)
        if "angles" not in result.record:
            raise ValueError(f"{path} holds no angles")
        return result
    try:
        if path.suffix != ".npz":
            stored = json.loads(path.read_bytes())
            return dict(stored.get("angles", stored))
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (ValueError, TypeError, AttributeError, EOFError, RecursionError, zipfile.BadZipFile) as error:
        raise ValueError(
            f'{path} must hold angles by name, like {{"gamma": [0.1], "beta": [0.3]}} ({error})'
        ) from None
