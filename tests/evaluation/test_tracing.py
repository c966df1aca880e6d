"""What cannot be traced says so, and names the way that works."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.helpers import assert_close

RING = jq.maxcut(nx.cycle_graph(4))
QAOA = jq.compile(RING, jq.ProductMixer())
RINGS = jq.compile_all([RING, RING], jq.ProductMixer())
POINT = {"gamma": 0.4, "beta": 0.3}


def graph(x):
    return nx.Graph([(0, 1, {"weight": x}), (1, 2, {"weight": 1.0})])


def heavy_vertex(x):
    path = nx.path_graph(2)
    path.nodes[0]["weight"] = x
    return path


def matrix(x):
    return x * (1 - jnp.eye(3))


WAYS = {
    "weights=": [
        lambda x: jq.Problem({(0, 1): x}),
        lambda x: jq.Problem({(0, 1): 1}, phase={(0, 1): x}),
        lambda x: jq.maxcut(graph(x)),
        lambda x: jq.maxcut(matrix(x)),
        lambda x: jq.independent_set(heavy_vertex(x)),
        lambda x: jq.independent_set(nx.path_graph(2), penalty=x),
        lambda x: jq.vertex_cover(heavy_vertex(x)),
        lambda x: jq.max_k_cut(graph(x), 3),
        lambda x: jq.ising({0: x}, {}),
        lambda x: jq.ising({}, {(0, 1): x}),
        lambda x: jq.ising(jnp.ones(3) * x, np.zeros((3, 3))),
        lambda x: jq.ising([1, x, 2], np.zeros((3, 3))),
        lambda x: jq.ising(np.ones(3), matrix(x)),
        lambda x: jq.qubo(matrix(x)),
        lambda x: jq.qubo({(0, 1): x}),
        lambda x: jq.qubo(np.eye(2), offset=x),
        lambda x: jq.polynomial({(0, 1, 2): x}),
        lambda x: jq.maxsat([[1, 2]], [x]),
        lambda x: jq.knapsack([x, 1], [1, 1], 1),
        lambda x: jq.knapsack([1, 1], [x, 1], 1),
        lambda x: jq.portfolio(jnp.ones(3) * x, np.eye(3), 1, 0.5),
        lambda x: jq.portfolio(np.ones(3), matrix(x), 1, 0.5),
        lambda x: jq.number_partition([x, 1]),
        lambda x: jq.tsp(matrix(x)),
        lambda x: jq.Constraint({0: x}, high=1),
        lambda x: RING.subject_to(jq.exactly(1, [0, 1])).penalized(x),
        lambda x: jq.GroverMixer(threshold=x),
        lambda x: jq.PauliMixer([(x, {0: "X"})]),
    ],
    "FreeAxis": [
        lambda x: jq.WarmStart(x),
        lambda x: jq.WarmStart([x, 1.0]),
        lambda x: jq.WarmStart.from_relaxation(jnp.ones(2) * x, 0.1),
        lambda x: jq.ProductState(x),
        lambda x: jq.ProductMixer(axes=[1, x, 0]),
    ],
    "cvar": [lambda x: jq.CVaR(x), lambda x: jq.Gibbs(x)],
    "outside": [
        lambda x: QAOA.sample(POINT | {"gamma": x}, 5),
        lambda x: jq.round_solution(QAOA, POINT | {"gamma": x}),
        lambda x: jq.to_qiskit(RING, jq.ProductMixer(), POINT | {"gamma": x}),
        lambda x: jq.train(QAOA, initial=POINT | {"gamma": x}),
        lambda x: jq.train(RINGS, initial=POINT | {"gamma": x}),
        lambda x: jq.sweep(QAOA, gamma=x, beta=0.1),
        lambda x: jq.sweep(QAOA, points=POINT | {"gamma": x}),
    ],
}


@pytest.mark.parametrize("transformation", [jax.jit, jax.grad])
@pytest.mark.parametrize(
    ("way", "index"), [(way, k) for way, calls in WAYS.items() for k in range(len(calls))]
)
def test_the_error_names_the_way_that_works(way, index, transformation):
    with pytest.raises(TypeError, match=f"traced.*{way}") as caught:
        transformation(WAYS[way][index])(0.5)
    assert type(caught.value).__module__.startswith("jaxqaoa")


@pytest.mark.parametrize(
    "workflow",
    [
        lambda: jq.train(QAOA),
        lambda: jq.train_depths(RINGS, [1, 2]),
        lambda: jq.sweep(QAOA, gamma=0.1, beta=0.1),
        lambda: jq.recursive(RING, cutoff=2),
        lambda: jq.round_solution(QAOA, POINT),
        lambda: QAOA.sample(POINT, 5),
    ],
)
def test_a_workflow_inside_jit_says_that_it_runs_on_the_host(workflow):
    with pytest.raises(TypeError, match=r"on the host.*outside"):
        jax.jit(workflow)()


@pytest.mark.parametrize("name", ["cvar", "gibbs"])
def test_the_derivative_in_a_statistics_parameter_takes_a_python_float(name):
    dense = getattr(Dense(RING, jq.ProductMixer()), name)
    expected = gradient(lambda x: dense(POINT, x["a"]), {"a": 0.7})["a"]
    assert abs(expected) > 0.1
    assert_close(jax.grad(lambda a: getattr(QAOA, name)(POINT, a))(0.7), expected, 1e-8)
    assert_close(jax.grad(lambda a: getattr(RINGS, name)(POINT, a).mean())(0.7), expected, 1e-8)
