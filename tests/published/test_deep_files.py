"""Deep circuits on published hardware-sized problems. They are not part of this repository."""

import numpy as np
import pytest

import jaxqaoa as jq
from tests.published.instances import load_data, needs_data
from tests.published.test_files import angles_of

pytestmark = needs_data
RAMP = jq.LinearRamp()


def published(name):
    """The case and its problem."""
    files = [load_data(f"published/{file}.json", None) for file in ("utility_scale", "large_lr_qaoa")]
    (case,) = (case for file in files for case in file["cases"] if case["id"] == name)
    scale, sense = (-0.5, "max") if "instance" in case else (1, "min")
    return case, jq.Problem({(u, v): scale * w for u, v, w in case["edges"]}, sense=sense)


def compiled(problem, depth, schedule=None):
    return jq.compile(problem, jq.ProductMixer(depth, schedule=schedule), method="belief-propagation")


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
def test_a_chain_to_depth_100():
    case, problem = published("chain_100")
    values = [compiled(problem, depth, RAMP).expectation({"gamma": -1, "beta": 1}) for depth in case["ps"]]
    assert values == pytest.approx(case["mps_bond10"], rel=1e-5)


@pytest.mark.slow
def test_a_heavy_hex_lattice_at_depth_5():
    case, problem = published("heavy_hex_144")
    angles = angles_of(case["runs"][0])
    exact = float(jq.compile(problem, jq.ProductMixer(5)).expectation(angles))
    assert compiled(problem, 5).expectation(angles) == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heavy_hex_106", "heavy_hex_156_b"])
@pytest.mark.parametrize("depth", [2, 6, 10])
def test_the_error_on_heavy_hex_lattices_is_under_a_thousandth(name, depth):
    angles = {"gamma": 0.75 if name == "heavy_hex_106" else -0.75, "beta": 0.75}
    value, error = estimate = compiled(published(name)[1], depth, RAMP).estimate(angles)
    print(name, depth, estimate)
    assert error < 1e-3 * abs(value)


@pytest.mark.slow
def test_the_estimate_is_closer_than_pauli_propagation():
    case, problem = published("regular3_40")
    for run in case["runs"][1:]:
        value, error = estimate = compiled(problem, run["p"]).estimate(angles_of(run))
        print(run["p"], run["exact"], run["pauli_weight6"], estimate)
        assert abs(value - run["exact"]) < min(error, abs(run["pauli_weight6"] - run["exact"]))


@pytest.mark.slow
def test_diverging_corrections_are_reported():
    case, problem = published("lr_regular3_34")
    for run in case["runs"][-2:]:
        angles = {"gamma": run["delta_gamma"], "beta": -run["delta_beta"]}
        value, error = estimate = compiled(problem, run["p"], RAMP).estimate(angles)
        print(run["state_vector_samples"], estimate)
        assert estimate.notes and error > max(0.1 * abs(value), abs(value - run["state_vector_samples"]))


@pytest.mark.slow
def test_default_training_passes_the_published_angles():
    assert jq.train(compiled(published("heavy_hex_106")[1], 10)).expectation > 41
    assert jq.train(compiled(published("heavy_hex_156_b")[1], 30, jq.Fourier(3))).expectation < -69.4


@pytest.mark.slow
def test_a_model_leads_an_exact_training():
    qaoa = jq.compile(published("heavy_hex_156_b")[1], jq.ProductMixer(6))
    result = jq.train(qaoa)
    value, slopes = qaoa.value_and_grad(result)
    assert result.exact and len(result.history) < 10
    assert np.abs(list(slopes.values())).max() < 1e-3 * abs(value)
