"""`graph:NAME,key=value,…`: networkx's real networks, and seeded families."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._problem.limits import EDGES, VARIABLES, require_at_most

_MOST_SEEDS = 100_000


class _Family(NamedTuple):
    # Both take the parameters by name; `build` gets a seed as well.
    build: Callable[..., nx.Graph]
    size: Callable[..., tuple[float, float]] = lambda: (0, 0)
    parameters: tuple[str, ...] = ()


def _heavy_hex(rows: int, columns: int) -> nx.Graph:
    """A honeycomb of `rows` by `columns` hexagons, with one more vertex on each edge."""
    corners, graph = nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(rows, columns)), nx.Graph()
    graph.add_nodes_from(corners)
    for middle, (u, v) in enumerate(corners.edges, len(corners)):
        nx.add_path(graph, (u, middle, v))
    return graph


_FAMILIES = {
    "karate": _Family(lambda seed: nx.karate_club_graph()),
    "les-miserables": _Family(lambda seed: nx.les_miserables_graph()),
    "florentine": _Family(lambda seed: nx.florentine_families_graph()),
    "davis": _Family(lambda seed: nx.davis_southern_women_graph()),
    "petersen": _Family(lambda seed: nx.petersen_graph()),
    "regular": _Family(
        lambda seed, degree, n: nx.random_regular_graph(degree, n, seed),
        lambda degree, n: (n, degree * n / 2),
        ("degree", "n"),
    ),
    "gnp": _Family(
        lambda seed, n, p: nx.fast_gnp_random_graph(n, p, seed), lambda n, p: (n, p * n * n / 2), ("n", "p")
    ),
    "scale-free": _Family(
        lambda seed, n, m: nx.barabasi_albert_graph(n, m, seed), lambda n, m: (n, n * m), ("n", "m")
    ),
    "tree": _Family(lambda seed, n: nx.random_labeled_tree(n, seed=seed), lambda n: (n, n), ("n",)),
    "complete": _Family(lambda seed, n: nx.complete_graph(n), lambda n: (n, n * n / 2), ("n",)),
    "cycle": _Family(lambda seed, n: nx.cycle_graph(n), lambda n: (n, n), ("n",)),
    "grid": _Family(
        lambda seed, rows, columns: nx.grid_2d_graph(rows, columns),
        lambda rows, columns: (rows * columns, 2 * rows * columns),
        ("rows", "columns"),
    ),
    "heavy-hex": _Family(
        lambda seed, rows, columns: _heavy_hex(rows, columns),
        lambda rows, columns: (5 * (rows + 1) * (columns + 1), 6 * (rows + 1) * (columns + 1)),
        ("rows", "columns"),
    ),
}
_WEIGHTS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "none": lambda rng, count: np.ones(count),
    "normal": lambda rng, count: rng.normal(size=count),
    "uniform": lambda rng, count: rng.random(count),
    "signs": lambda rng, count: rng.choice([-1.0, 1.0], count),
}


def _number(key: str, text: str) -> Any:
    try:
        number = float(text) if key == "p" else int(text)
    except ValueError:
        number = -1
    if not 0 <= number <= (1 if key == "p" else 2**63):
        raise InputError(
            f"{key} must be {'a probability' if key == 'p' else 'a whole number from 0'}, got {text!r}"
        )
    return number


def builtin_graphs(text: str) -> Iterator[tuple[str, nx.Graph]]:
    """The graphs with their names: one, or one for each seed of a range, or those of the atlas."""
    if atlas := re.fullmatch(r"graph:atlas,n=([1-7])((?:,.*)?)", text):
        graphs = (
            graph for graph in nx.graph_atlas_g() if len(graph) == int(atlas[1]) and nx.is_connected(graph)
        )
        given = _parameters("atlas", atlas[2].split(",")[1:], ())
        yield from ((f"atlas {graph.name}", _with_weights(graph, given)) for graph in graphs)
    elif text.startswith("graph:atlas"):
        raise InputError("graph:atlas is written graph:atlas,n=7, with n from 1 to 7")
    elif seeds := re.search(r"(?<=,seed=)(\d{1,18})(?::|\.\.|-)(\d{1,18})(?=,|$)", text):
        first, last = int(seeds[1]), int(seeds[2])
        if not 0 <= last - first < _MOST_SEEDS:
            raise InputError(f"a range of seeds must ascend and hold at most {_MOST_SEEDS:,}, got {seeds[0]}")
        for seed in range(first, last + 1):
            name = f"{text[: seeds.start()]}{seed}{text[seeds.end() :]}"
            yield name, _builtin_graph(name)
    else:
        yield text, _builtin_graph(text)


def _parameters(name: str, assignments: list[str], known: tuple[str, ...]) -> dict[str, str]:
    given = dict(assignment.partition("=")[::2] for assignment in assignments)
    for key in given:
        _checks.choice(f"a parameter of graph:{name}", key, (*known, "seed", "weights"))
    return given


def _builtin_graph(text: str) -> nx.Graph:
    name, *assignments = text.removeprefix("graph:").split(",")
    family = _FAMILIES[_checks.choice("a built-in graph", name.replace("_", "-"), _FAMILIES)]
    given = _parameters(name, assignments, family.parameters)
    if not given.keys() >= set(family.parameters):
        raise InputError(
            f"graph:{name} is written graph:{name},{','.join(f'{key}=…' for key in family.parameters)}"
        )
    parameters, seed = (
        {key: _number(key, given[key]) for key in family.parameters},
        _number("seed", given.get("seed", "0")),
    )
    for size, limit in zip(family.size(**parameters), (VARIABLES, EDGES)):
        require_at_most(int(size), *limit)
    try:
        graph = family.build(seed, **parameters)
    except nx.NetworkXException as error:
        raise InputError(f"there is no {text}: {error}") from None
    return _with_weights(graph, given)


def _with_weights(graph: nx.Graph, given: dict[str, str]) -> nx.Graph:
    if "weights" in given:
        seed = _number("seed", given.get("seed", "0"))
        draw = _WEIGHTS[_checks.choice("weights", given["weights"], _WEIGHTS)]
        weights = draw(np.random.default_rng(seed), graph.number_of_edges())
        nx.set_edge_attributes(graph, dict(zip(graph.edges, weights.tolist())), "weight")
    return graph
