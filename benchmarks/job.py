"""One whole job, from a file of edges to the best `<C>`: `python -m benchmarks.job WHO FILE DEPTH`."""

import sys

import numpy as np


def ours(path, deepest, starts):
    import jaxqaoa as jq

    qaoa = jq.compile(jq.read(path, format="rudy"), jq.ProductMixer())
    if deepest == 1:
        return jq.train(qaoa, starts=starts).expectation
    return jq.train_depths(qaoa, range(1, deepest + 1), starts=starts).expectation


def read_edges(path):
    table = np.loadtxt(path, skiprows=1)
    return *(table[:, :2].astype(int) - 1).T, table[:, 2]


def by_simulator(name, path, deepest):
    """SciPy's L-BFGS-B from one start, interpolated from depth to depth. Aer and QOKit take differences."""
    import networkx as nx
    from scipy.optimize import minimize

    from benchmarks import simulators

    build, has_gradient = getattr(simulators, name), name in ("lightning", "by_hand")
    graph, point = nx.Graph(), np.array([[0.5], [0.35]])
    graph.add_weighted_edges_from(zip(*(x.tolist() for x in read_edges(path))))
    for depth in range(1, deepest + 1):
        run = build(graph, depth, has_gradient, None)

        def loss(x, run=run):
            value, *gradient = (-np.ravel(part) for part in run(x.reshape(1, 2, -1)))
            return (value[0], *gradient) if gradient else value[0]

        start = [np.interp(np.linspace(0, 1, depth), np.linspace(0, 1, len(x)), x) for x in point]
        found = minimize(loss, np.ravel(start), jac=has_gradient, method="L-BFGS-B")
        point = found.x.reshape(2, depth)
    return -found.fun


def by_formula(path):
    """Depth 1 on a graph without triangles, where β is π/8. It finds the first optimum of γ."""
    from scipy.optimize import minimize_scalar

    u, v, weights = read_edges(path)

    def loss(gamma):
        cosines, products = np.cos(gamma * weights), np.ones(max(u.max(), v.max()) + 1)
        np.multiply.at(products, np.append(u, v), np.tile(cosines, 2))
        return -weights @ (2 + np.tan(gamma * weights) * (products[u] + products[v])) / 4

    return -minimize_scalar(loss, bounds=(0, 1), method="bounded").fun


if __name__ == "__main__":
    who, path, depth = sys.argv[1], sys.argv[2], int(sys.argv[3])
    if who.startswith("ours"):
        print(ours(path, depth, 1 if who == "ours_once" else None))
    else:
        print(by_formula(path) if who == "formula" else by_simulator(who, path, depth))
