"""Bounded integers become bits, and constraints take any real coefficients."""

import itertools
import json
import pickle

import dimod
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from tests.dense import Dense
from tests.formats.test_models import FILES, states
from tests.helpers import assert_close, random_angles

LP = """Maximize
 obj: {c[0]:+} x {c[1]:+} y {c[2]:+} z + [ {q[0]:+} x * y {q[1]:+} y ^ 2 {q[2]:+} x * z ] / 2
Subject To
 row: {a[0]:+} x {a[1]:+} y {a[2]:+} z <= {limit}
Bounds
{bounds}
Generals
 x y z
End
"""
MPS = """NAME integers
OBJSENSE
    MAX
ROWS
 N obj
 L row
COLUMNS
 M 'MARKER' 'INTORG'
 x obj {c[0]} row {a[0]}
 y obj {c[1]} row {a[1]}
 z obj {c[2]} row {a[2]}
 M 'MARKER' 'INTEND'
RHS
 RHS row {limit}
BOUNDS
{bounds}
QUADOBJ
 x y {half[0]}
 y y {q[1]}
 x z {half[2]}
ENDATA
"""


def models(folder, ranges, c, q, a, limit):
    numbers = {"c": c, "q": q, "a": a, "limit": limit, "half": q / 2}
    named = list(zip("xyz", ranges))
    for suffix, text, bound in (
        ("lp", LP, " {1} <= {0} <= {2}"),
        ("mps", MPS, " LO B {0} {1}\n UP B {0} {2}"),
    ):
        bounds = "\n".join(bound.format(name, *ends) for name, ends in named)
        (folder / f"model.{suffix}").write_text(text.format(bounds=bounds, **numbers))
        yield jq.read(folder / f"model.{suffix}")
    x, y, z = (dimod.Integer(name, lower_bound=low, upper_bound=high) for name, (low, high) in named)
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(-(c[0] * x + c[1] * y + c[2] * z + (q[0] * x * y + q[1] * y * y + q[2] * x * z) / 2))
    model.add_constraint(a[0] * x + a[1] * y + a[2] * z <= limit)
    yield jq.from_dimod(model)


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(-4, 4), st.integers(0, 6)), min_size=3, max_size=3), st.integers(0, 999)
)
def test_every_state_of_a_model_with_integers(tmp_path_factory, spans, seed):
    folder, ranges = tmp_path_factory.mktemp("integers"), [(low, low + width) for low, width in spans]
    c, q, a = np.random.default_rng(seed).normal(size=(3, 3))
    points = list(itertools.product(*(range(low, high + 1) for low, high in ranges)))
    limit = np.median(points @ a) + 1e-3
    for problem in models(folder, ranges, c, q, a, limit):
        jq.write(problem, folder / "stored.json")
        stored, bits = jq.read(folder / "stored.json"), states(len(problem.variables))
        x, y, z = values = np.array([[stored.decode(row)[name] for row in bits] for name in "xyz"])
        assert stored == problem and set(zip(*values.tolist())) == set(points)
        assert len(problem.variables) == sum(width.bit_length() for _, width in spans)
        costs = c @ values + (q[0] * x * y + q[1] * y * y + q[2] * x * z) / 2
        assert_close(problem.cost(bits), costs if problem.sense == "max" else -costs)
        assert (problem.is_feasible(bits) == (a @ values <= limit)).all()


@pytest.mark.parametrize(
    ("name", "best", "assignment"),
    [
        ("bounded_integers", 18, {"chairs": 4, "tables": 1, "sign": 1}),
        ("prices", 8, {"a": 0, "b": 1, "c": 1, "d": 0}),
        ("measured_weights", 9, {"a": 1, "b": 1, "c": 0}),
    ],
)
@pytest.mark.first_case_is_quick
def test_models_read_train_and_decode(name, best, assignment):
    problem = jq.read(FILES / f"{name}.lp")
    penalised = problem.penalized(unbalanced=(0.1, 1) if name == "measured_weights" else None)
    for qaoa in (jq.compile(problem, jq.GroverMixer()), jq.compile(penalised, jq.ProductMixer())):
        solution = jq.round_solution(qaoa, jq.train(qaoa))
        assert solution.feasible and solution.optimum == pytest.approx(best)
        assert (
            solution.assignment == qaoa.problem.decode(solution.bits)
            and solution.assignment.keys() == assignment.keys()
        )
        assert qaoa.problem is penalised or (solution.assignment, solution.cost) == (
            assignment,
            pytest.approx(best),
        )
        again = pickle.loads(pickle.dumps(solution))
        assert [again.assignment[label] for label in qaoa.problem.variables] == solution.bits.tolist()


@pytest.mark.parametrize(
    ("declaration", "words"),
    [
        ("Generals\n x", "line 2.*'x' is an integer from 0 to inf"),
        ("Bounds\n -inf <= x <= 3\nGenerals\n x", "'x' is an integer from -inf"),
        ("Bounds\n x <= 3", "'x' is continuous"),
        ("Bounds\n 0.2 <= x <= 0.8\nGenerals\n x", "'x' has no value"),
    ],
)
def test_other_variables_are_refused_by_name(tmp_path, declaration, words):
    (tmp_path / "model.lp").write_text(f"Minimize\n obj: x\nSubject To\n{declaration}\nEnd\n")
    with pytest.raises(jq.FormatError, match=words):
        jq.read(tmp_path / "model.lp")


def test_dimods_other_variables_are_refused_by_name_unless_they_are_fixed():
    for variable in (dimod.Integer("x"), dimod.Real("x", upper_bound=2)):
        with pytest.raises(ValueError, match="'x'"):
            jq.from_dimod(variable + dimod.Binary("b"))
    problem = jq.from_dimod(dimod.Real("x", lower_bound=2.5, upper_bound=2.5) + dimod.Binary("b"))
    assert problem.cost([[0], [1]]).tolist() == [2.5, 3.5]


@pytest.mark.parametrize("method", ["statevector", "spectrum"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e14])
def test_listing_needs_no_common_unit(method, scale):
    sizes, values = np.random.default_rng(0).normal(size=(2, 7))
    rules = [
        (dict(enumerate(sizes)), -0.5, 1),
        (dict(enumerate(sizes[:4] ** 2)), None, sizes[:2] @ sizes[:2]),
    ]
    cost = jq.polynomial({(k,): x for k, x in enumerate(values)})
    plain = cost.subject_to(*(jq.Constraint(*rule) for rule in rules))
    scaled = [
        ({k: scale * x for k, x in row.items()}, low and scale * low, scale * high)
        for row, low, high in rules
    ]
    qaoa = jq.compile(
        cost.subject_to(*(jq.Constraint(*rule) for rule in scaled)), jq.GroverMixer(2), method=method
    )
    angles = random_angles(qaoa)
    assert_close(qaoa.expectation(angles), Dense(plain, qaoa.ansatz).expectation(angles))


def test_a_few_feasible_states_of_many_bits_are_listed_without_a_unit():
    sizes = np.random.default_rng(0).uniform(1, 2, 40)
    fitting = [
        x for size in range(4) for x in itertools.combinations(range(40), size) if sizes[list(x)].sum() <= 3.9
    ]
    qaoa = jq.compile(jq.knapsack(np.arange(40), sizes, 3.9), jq.GroverMixer())
    assert_close(qaoa.expectation({"gamma": 0, "beta": 0}), np.mean(list(map(sum, fitting))))


def test_whole_numbers_of_any_size_are_compared_exactly():
    problem = jq.knapsack([1, 1], [2**50, 2**50 + 1], 2**50)
    assert problem.is_feasible([[1, 0], [0, 1]]).tolist() == [True, False]


def test_cents_have_a_unit_for_slack_bits_and_for_counting():
    cents = np.random.default_rng(0).integers(50, 200, 40)
    in_cents, in_euros = (jq.knapsack(np.arange(40) % 3, cents / unit, 2000 / unit) for unit in (1, 100))
    assert_close(in_euros.penalized().weights, in_cents.penalized().weights)
    angles = {"gamma": 0.2, "beta": 1}
    assert_close(*(jq.compile(x, jq.GroverMixer()).expectation(angles) for x in (in_cents, in_euros)))


def test_a_penalty_on_large_prices_keeps_the_optimum():
    problem = jq.read(FILES / "prices.lp")
    penalised, bits = problem.penalized(), states(4)
    for row, cost, is_feasible in zip(bits, problem.cost(bits), problem.is_feasible(bits)):
        # Slack bits from the largest down take what is left of the budget.
        left, slack = 2_500_000 - row @ [1299999, 1549337, 873551, 410003], []
        for size in [2_500_000 - 2**21 + 1, *2 ** np.arange(21)[::-1]]:
            slack.insert(0, int(left >= size))
            left -= size * slack[0]
        found = penalised.cost([*row, *slack])
        assert found == pytest.approx(cost) if is_feasible else found < 0


def test_where_a_unit_is_needed_the_refusal_names_the_row_and_the_ways():
    with pytest.raises(ValueError, match=r"'load'.*no common unit.*unbalanced.*GroverMixer"):
        jq.read(FILES / "measured_weights.lp").penalized()
    large = jq.knapsack(np.ones(80), np.random.default_rng(0).random(80), 20)
    with pytest.raises(jq.TooLargeError, match=r"'capacity'.*no common unit.*unbalanced"):
        jq.compile(large, jq.GroverMixer())


def test_an_equation_without_a_unit_needs_no_slack():
    sizes, bits = np.sqrt([2, 3, 5, 7]), states(4)
    problem = jq.number_partition([1, 2, 3, 4]).subject_to(
        jq.Constraint(dict(enumerate(sizes)), *[sizes[1:3].sum()] * 2)
    )
    added, is_feasible = problem.penalized(200).cost(bits) - problem.cost(bits), problem.is_feasible(bits)
    assert bits[is_feasible].tolist() == [[0, 1, 1, 0]]
    assert abs(added[is_feasible]) < 1e-6 and added[~is_feasible].min() == pytest.approx(200)


def test_a_file_has_the_lowest_version_that_holds_its_problem(tmp_path):
    knapsack = jq.knapsack([1, 2, 3], [2, 3, 4], 6)
    for version, problem in [
        (1, jq.number_partition([1, 2])),
        (2, knapsack),
        (2, jq.read(FILES / "thirds.lp")),
        (3, knapsack.penalized()),
        *((3, jq.read(FILES / f"{name}.lp")) for name in ("bounded_integers", "prices", "measured_weights")),
    ]:
        jq.write(problem, path := tmp_path / "problem.json")
        assert json.loads(path.read_text())["format_version"] == version and jq.read(path) == problem


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("encoding", 0, "variables", 0), 99),
        (("encoding", 0, "variables", 0), -1),
        (("encoding", 0, "multiples"), [1]),
        (("encoding", 0, "base"), 0.5),
        (("encoding", 0, "label"), "tables"),
        (("encoding", 0, "label"), {}),
        (("encoding", 0), None),
        (("penalties", 0, "variables"), 99),
        (("penalties", 0, "weights"), [1]),
        (("penalties", 0, "rows"), []),
        (("penalties", 0, "rows", 0), {}),
        (("penalties", 0, "slack", 0, "first"), 9),
        (("penalties", 0, "offset"), "none"),
    ],
)
def test_a_damaged_file_of_version_3_is_refused(tmp_path, path, value):
    jq.write(jq.read(FILES / "bounded_integers.lp").penalized(), file := tmp_path / "problem.json")
    part = whole = json.loads(file.read_text())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    file.write_text(json.dumps(whole))
    with pytest.raises(jq.FormatError, match=path[0]):
        jq.read(file)
