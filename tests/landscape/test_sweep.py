import io

import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._landscape import pieces
from tests.dense import Dense
from tests.helpers import assert_close, product_ansatze, random_angles, random_problem

PROBLEM = random_problem(5, [2, 5], sense="min")
GAMMA, BETA = np.linspace(-1, 1, 3), np.linspace(-2, 2, 11)


@pytest.fixture(scope="module")
def deep():
    return jq.compile(PROBLEM, jq.ProductMixer(2))


@pytest.mark.parametrize(
    ("problem", "ansatz"),
    [
        *((PROBLEM, product_ansatze(5)[name]) for name in ("warm-start", "free-axis", "x=y")),
        (PROBLEM, jq.GroverMixer()),
        (PROBLEM, jq.GroverMixer(2)),
        (random_problem(5, [1, 2, 2]), jq.ProductMixer()),
    ],
    ids=str,
)
def test_a_grid_matches_the_simulator(problem, ansatz):
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    through = random_angles(qaoa)
    landscape = jq.sweep(qaoa, gamma=GAMMA, beta=BETA, through=through)
    expected = [
        [
            dense.expectation(through | {"gamma": 0 * through["gamma"] + g, "beta": 0 * through["beta"] + b})
            for b in BETA
        ]
        for g in GAMMA
    ]
    assert_close(landscape.values, expected)
    assert_close(landscape.expectation, np.min(expected) if problem.sense == "min" else np.max(expected))
    assert_close(dense.expectation(landscape.angles), landscape.expectation)


@pytest.mark.parametrize("numbers", [7, 30])
def test_pieces_shorter_and_longer_than_a_row_join_up(monkeypatch, tmp_path, numbers):
    monkeypatch.setattr(pieces, "_NUMBERS_A_PIECE", numbers)
    qaoa, dense = jq.compile(PROBLEM, jq.GroverMixer()), Dense(PROBLEM, jq.GroverMixer())
    expected = [[dense.expectation({"gamma": g, "beta": b}) for b in BETA] for g in GAMMA]
    assert_close(jq.sweep(qaoa, gamma=GAMMA, beta=BETA).values, expected)
    jq.sweep(qaoa, gamma=GAMMA, beta=BETA, out=tmp_path)
    assert_close(np.load(tmp_path / "values.npy"), expected)


def test_an_entry_against_a_direction_through_a_point(deep):
    through, dense = random_angles(deep), Dense(PROBLEM, deep.ansatz)
    x, y = jq.Axis("beta", GAMMA, index=1), jq.Axis({"gamma": [1, -2]}, BETA, label=r"$\frac{ <b>")
    landscape = jq.sweep(deep, x=x, y=y, through=through, title="$5 and $^")
    expected = [
        [
            dense.expectation(
                {"gamma": through["gamma"] + t * np.array([1, -2]), "beta": [through["beta"][0], b]}
            )
            for t in BETA
        ]
        for b in GAMMA
    ]
    assert_close(landscape.values, expected)
    figure = landscape.plot()
    figure.savefig(io.BytesIO())
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("beta[1]", r"$\frac{ <b>")
    assert figure.axes[0].lines[0].get_xydata().tolist() == [
        [GAMMA[landscape.best_index[0]], BETA[landscape.best_index[1]]]
    ]


def test_a_list_of_points(deep, tmp_path):
    points = {"gamma": random_angles(deep, (3, 1))["gamma"], "beta": random_angles(deep, (11,))["beta"]}
    landscape = jq.sweep(deep, points=points, out=tmp_path)
    assert_close(landscape.values, deep.expectation(points))
    assert_close(Dense(PROBLEM, deep.ansatz).expectation(landscape.angles), landscape.values.min())


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"gamma": GAMMA}, ValueError, "beta"),
        ({"gamma": [], "beta": BETA}, ValueError, "non-empty"),
        ({"gamma": [np.nan], "beta": BETA}, ValueError, "finite"),
        ({"gamma": GAMMA * 1e30, "beta": BETA}, ValueError, "too large"),
        ({"x": jq.Axis("gamma", GAMMA, 0), "beta": BETA}, ValueError, "through"),
        ({"x": jq.Axis("gamma", GAMMA, 2), "beta": BETA}, ValueError, "outside"),
        ({"x": jq.Axis("beta", GAMMA, 0), "beta": BETA}, ValueError, "same entry"),
        ({"gamma": np.zeros(10**6), "beta": np.zeros(10**6)}, jq.TooLargeError, "out="),
    ],
)
def test_bad_arguments_name_their_cause(deep, arguments, error, words):
    with pytest.raises(error, match=words):
        jq.sweep(deep, **arguments)
