"""A few values that others have published, with their angles. These tests need no files."""

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq


def test_maxcut_on_seven_vertices_at_depth_3():
    """From the data set of Lotshaw et al. (arXiv:2102.06813), as QAOAKit distributes it."""
    edges = [(0, 4), (0, 6), (1, 4), (2, 5), (2, 6), (3, 5), (3, 6), (4, 5), (4, 6)]
    qaoa = jq.compile(jq.maxcut(nx.Graph(edges)), jq.ProductMixer(3))
    angles = {
        "gamma": [-0.4449000846210343, -0.7897301571602401, -0.8499827920173779],
        "beta": [-0.5522742827814384, -0.4370162264535237, -0.2395332876216423],
    }
    assert qaoa.expectation(angles) == pytest.approx(7.482879863388586, abs=1e-10)
    assert qaoa.optimum_probability(angles) == pytest.approx(0.6767570339773608, abs=1e-10)


def test_labs_of_length_10_at_depth_2():
    """From the best LABS angles in JPMorgan Chase's QOKit, whose γ is twice ours."""
    angles = {"gamma": np.array([0.0689649731, 0.1511922366]) / 2, "beta": [-0.1966433649, -0.1328573804]}
    energies, shares = jq.compile(jq.labs(10), jq.ProductMixer(2)).distribution(angles)
    assert (energies[0], shares[0]) == pytest.approx((13, 0.1962321887), abs=1e-9)
    merit_factor = shares @ (10**2 / (2 * energies))
    assert merit_factor == pytest.approx(2.174875604, abs=1e-9)


def test_the_cut_fraction_of_cubic_graphs_of_high_girth_at_depth_3():
    """From the data of arXiv:2503.12789 in QOKit. The Tutte-Coxeter graph has the girth 8 that this needs."""
    angles = {
        "gamma": [0.4218616314, 0.7984031758, 0.9369805086],
        "beta": [0.6089507134, 0.4595673092, 0.2356691112],
    }
    graph = nx.LCF_graph(30, [-13, -9, 7, -7, 9, 13], 5)
    on_graph = jq.compile(jq.maxcut(graph), jq.ProductMixer(3)).expectation(angles) / 45
    assert [on_graph, jq.regular_tree(3, 3).expectation(angles)] == pytest.approx(
        [0.7923984288] * 2, abs=1e-9
    )


def test_the_fixed_angles_of_degree_5_at_depth_2():
    """From the table of Wurtz and Lykov (arXiv:2107.00677)."""
    angles = {
        "gamma": [0.35866021565916045, 0.6448710304718615],
        "beta": [0.5241108355143725, 0.27879346142220535],
    }
    assert jq.regular_tree(5, 2).expectation(angles) == pytest.approx(0.6907090465730246, abs=2e-5)


@pytest.mark.parametrize(
    ("order", "gamma", "beta", "nu"),
    [
        (2, [0.3297, 0.5688, 0.6406], [0.55, 0.3675, 0.2109], 0.4726),
        (3, [0.3437, 0.5536, 0.6191], [0.3677, 0.2655, 0.1679], 0.4352),
    ],
)
def test_the_limit_of_infinite_degree_at_depth_3(order, gamma, beta, nu):
    """From the data of Basso et al. (arXiv:2110.14206), which has four decimals."""
    value = jq.regular_tree(np.inf, 3, order).expectation({"gamma": gamma, "beta": beta})
    assert value == pytest.approx(nu, abs=1e-4)
