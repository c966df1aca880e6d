import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxqaoa._methods.closed_form.leave_one_out import plan_leave_one_out
from jaxqaoa._methods.products import plan_products
from jaxqaoa._numerics import cgroups, memory
from jaxqaoa._numerics.devices import worker_count
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.units import common_unit
from tests.helpers import assert_close


@pytest.mark.parametrize(
    ("dtype", "size", "tolerance"),
    [(np.float64, 4, 2e-15), (np.float64, 1e8, 2e-15), (np.float32, 1e4, 1e-6)],
)
def test_sincos_is_accurate(dtype, size, tolerance):
    x = np.random.default_rng(0).uniform(-size, size, 100_000).astype(dtype)
    assert_close(np.array(sincos(x)), [np.sin(x.astype(float)), np.cos(x.astype(float))], tolerance)


def test_sincos_gives_nan_where_a_number_no_longer_resolves_its_angle():
    assert np.isnan(sincos(jnp.array([1e16, -1e300]))).all()


def test_sincos_has_second_derivatives():
    assert_close(jax.hessian(lambda x: sincos(x)[0])(0.7), -np.sin(0.7), 1e-14)


@settings(max_examples=60)
@given(st.lists(st.integers(0, 70), min_size=1, max_size=4), st.integers(0, 2**32))
def test_product_trees_leave_out_exactly_what_is_asked(sizes, seed):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(len(sizes)), sizes)
    values, factor = np.append(1, rng.uniform(0.5, 1.5, 9)), rng.integers(0, 10, len(group))
    asked = rng.integers(0, len(sizes), 12)
    left_out = (group == asked[:, None]) & (rng.random((12, len(group))) < 0.2)
    tree, lookups = plan_products(
        group, factor, group_count=len(sizes), factor_count=10, query_group=asked, omitted=left_out.nonzero()
    )
    tables = [values]
    for level in tree.levels:
        tables.append(tables[-1][level].prod(axis=0))
    expected = np.where((group == asked[:, None]) & ~left_out, values[factor], 1).prod(axis=1)
    np.testing.assert_allclose(np.concatenate(tables[tree.first_read :])[lookups].prod(axis=0), expected)


@settings(max_examples=4)
@given(st.lists(st.integers(0, 20), max_size=3), st.integers(0, 2**32))
@pytest.mark.long
def test_leave_one_out_products_and_their_pull_back(sizes, seed):
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(len(sizes) + 1), [*sizes, 19]))
    factor, asked = np.append(1, rng.integers(2, 30, len(group) - 1)), len(group) - 2
    values = np.append([1, 0], np.exp(1j * rng.normal(size=28)))
    cotangent = rng.normal(size=asked) + 1j * rng.normal(size=asked)
    others = ((group == group[:, None]) & ~np.eye(len(group), dtype=bool))[:asked]

    def expected(values):
        return np.where(others, values[factor], 1).prod(axis=1)

    @jax.jit
    def actual(plan, lookups, *arrays):
        table, seed = (Split(x.real[:, None], x.imag[:, None]) for x in arrays)
        found, pull_back = jax.vjp(lambda x: plan.products(x, [lookups[:, :asked]], True)[0], table)
        return [x.real[:, 0] + 1j * x.imag[:, 0] for x in (found, *pull_back(seed))]

    products, slopes = actual(*plan_leave_one_out(group, factor), values, cotangent)
    assert_close(products, expected(values))
    # The products are polynomials, so a mean over a circle gives their derivative exactly.
    circle = 0.1 * np.exp(2j * np.pi * np.arange(32) / 32)
    jacobian = np.mean([[expected(values + z * unit) / z for unit in np.eye(30)] for z in circle], axis=0)
    assert_close(slopes[1:], (jacobian.conj() @ cotangent)[1:])


@pytest.mark.parametrize(("values", "unit"), [([2, -4, 6], 2), ([0.1, 0.3], 0.1), ([1, 2**0.5], None)])
def test_common_unit(values, unit):
    assert common_unit(np.array(values, float)) == (unit and pytest.approx(unit))


def test_memory_limits_are_parsed():
    assert [memory.parse_limit(text) for text in ("2GB", "1.5 MiB", 1000)] == [2 * 10**9, 3 * 2**19, 1000]
    with pytest.raises(ValueError, match="memory_limit"):
        memory.parse_limit("plenty")


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            "0::/slurm/job/step\n",
            {
                "slurm/job/memory.max": "3000000",
                "slurm/job/step/memory.max": "max",
                "slurm/cpu.max": "50 100",
            },
        ),
        (
            "5:memory:/job\n3:cpu,cpuacct:/job\n",
            {
                "memory/job/memory.limit_in_bytes": "3000000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
        ("0::/elsewhere\n", {"memory.max": "3000000", "cpu.max": "100 100"}),
    ],
    ids=["slurm", "version 1", "docker"],
)
def test_cores_and_memory_follow_the_cgroup(tmp_path, monkeypatch, memberships, files):
    for name, text in (files | {"memberships": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIPS", tmp_path / "memberships")
    for name in ("memory_limit", "core_limit"):
        monkeypatch.setattr(cgroups, name, getattr(cgroups, name).__wrapped__)
    assert (memory.parse_limit(None), worker_count()) == (1_500_000, 1)
