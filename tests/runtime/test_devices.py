import numpy as np
import pytest

import jaxqaoa as jq
from tests.helpers import assert_close
from tests.processes import finish, free_address, run_script, start

CONFIG = """
source = "graph:petersen,weights=normal"
json = true
[[train]]
name = "train"
ansatz = "xqaoa"
starts = 5
steps = 40
[[train]]
name = "ensemble"
source = "graph:gnp,n=6,p=0.6,seed=0:4"
depth = 2
starts = 2
[sweep]
ansatz = "grover"
depth = 2
gamma = "0:1:101"
beta = "0:3:37"
"""


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    (folder / "config.toml").write_text(CONFIG)
    finish(start("run", folder / "config.toml", "--out", folder))
    return folder


def assert_same_as_alone(folder, alone, **device):
    assert_close(jq.load(folder / "ensemble").expectations, jq.load(alone / "ensemble").expectations, 1e-7)
    for job in ("train", "sweep"):
        result = jq.load(folder / job)
        assert device.items() <= result.record["device"].items()
        assert_close(
            {name: np.asarray(x) for name, x in result.arrays.items()}, jq.load(alone / job).arrays, 1e-9
        )


@pytest.mark.long
def test_several_devices_and_two_hosts_give_the_results_of_one(alone, tmp_path):
    run = ["run", alone / "config.toml", "--out"]
    finish(start(*run, tmp_path / "devices", JAX_NUM_CPU_DEVICES="3"))
    assert_same_as_alone(tmp_path / "devices", alone, devices=3)

    joining = ["--coordinator", free_address(), "--processes", 2, "--process-id"]
    first, second = (start(*run, tmp_path / "hosts", *joining, index) for index in (0, 1))
    try:
        finish(first)
        assert "expectation" not in second.communicate(timeout=60)[0]
    finally:
        second.kill()
    assert second.returncode == 0
    assert_same_as_alone(tmp_path / "hosts", alone, hosts=2)


def test_importing_changes_no_setting_and_help_loads_no_jax():
    assert (
        run_script("""
import contextlib, json, sys
from jaxqaoa._cli.main import main
for arguments in (["--help"], ["train", "--help"]):
    with contextlib.suppress(SystemExit):
        main(arguments)
loaded = sorted({"jax", "numpy"} & set(sys.modules))
import jax
before = dict(jax.config.values)
from jaxqaoa import *
changed = [name for name in before if jax.config.values[name] != before[name]]
print(json.dumps(loaded + changed + sorted({"qiskit", "dimod", "jax.extend"} & set(sys.modules))))
""")
        == []
    )


@pytest.mark.long
def test_every_kernel_is_right_as_it_is_compiled_for_users():
    rows = run_script("import json; from benchmarks import check; print(json.dumps(list(check.measure(0))))")
    assert len(rows) > 8 and all(row["value"] < 1e-10 and row["gradient"] < 1e-10 for row in rows)


SHARDED = """
import json, jax, numpy as np, jaxqaoa as jq
from jax.sharding import NamedSharding, PartitionSpec
from tests.dense import Dense, gradient
from tests.helpers import assert_close
from tests.helpers import point
from tests.helpers import random_angles
from tests.helpers import random_problem
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
import tests.quick_compiling
mesh, problem, checked = jax.make_mesh((2, 2), ("x", "y")), random_problem(5, [2, 6]), 0
for ansatz, spec in ((jq.ProductMixer(), [("x", "y")]), (jq.ProductMixer(multi_angle=True), ["y"])):
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    angles = random_angles(qaoa, (8,))
    sharded = angles | {"gamma": jax.device_put(angles["gamma"], NamedSharding(mesh, PartitionSpec(*spec)))}
    expected = [dense.expectation(point(angles, k)) for k in range(8)]
    total = jax.grad(lambda angles: qaoa.expectation(angles).sum())
    values = [qaoa.expectation(sharded), jax.jit(qaoa.expectation)(sharded)]
    slopes = [jax.jit(total)(sharded)]
    assert not values[1].is_fully_replicated
    with jax.set_mesh(mesh):
        values.append(qaoa.value_and_grad(sharded)[0])
        slopes.append(total(sharded))
        values.append(jq.train(qaoa, initial=sharded, steps=1).history[0])
    for found in values:
        assert_close(np.asarray(found), expected)
    for found in slopes:
        assert_close(point(jax.device_get(found), 5), gradient(dense.expectation, point(angles, 5)))
    checked += len(values + slopes)
print(json.dumps(checked))
"""


@pytest.mark.long
def test_angles_that_are_sharded_on_a_default_mesh():
    assert run_script(SHARDED) == 12


ON_A_DEVICE = """
import json, jax, numpy as np, jaxqaoa as jq
from unittest import mock
from tests.helpers import assert_close
from tests.helpers import random_angles
from tests.helpers import random_problem
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
import tests.quick_compiling
device, fetched, checked = jax.devices()[1], [], 0

def watched(function):
    def convert(x, *arguments, **options):
        fetched.extend([x.shape] if isinstance(x, jax.Array) and x.size > 1 else [])
        return function(x, *arguments, **options)
    return convert

for ansatz in (jq.XQAOA(), jq.ProductMixer(2)):
    qaoa = jq.compile(random_problem(5, [2, 6]), ansatz)
    for batch in (3, 200):
        angles = random_angles(qaoa, (batch,))
        placed = jax.device_put(angles, device)
        for read in (qaoa.value_and_grad, qaoa.variance):
            expected = read(angles)
            with mock.patch.multiple(np, asarray=watched(np.asarray), array=watched(np.array)):
                found = read(placed)
            for x, y in zip(*map(jax.tree.leaves, (found, expected))):
                assert x.devices() == {device}, x.sharding
                assert_close(np.asarray(x), np.asarray(y))
                checked += 1
print(json.dumps([checked, fetched]))
"""


@pytest.mark.long
def test_angles_on_a_device_stay_there_and_so_do_their_results():
    assert run_script(ON_A_DEVICE) == [16, []]
