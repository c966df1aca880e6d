"""Two local processes stand for two hosts, which differ, share a state, are told to end, or are lost."""

import json
import signal

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.commands import report
from tests.dense import gradient
from tests.helpers import assert_close, random_angles, random_problem, simulator_of
from tests.processes import QUICK, finish, free_address, start, start_script
from tests.results.test_results import SLOWED, progress_in, stopped_midway

UNLIKE = """
import json, sys, time
import jax, networkx as nx, numpy as np, jaxqaoa as jq
from jaxqaoa._landscape import pieces
from jaxqaoa._numerics import devices
address, index, delay = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
jax.config.update("jax_enable_x64", True)
jax.distributed.initialize(address, 2, index, None, "deactivate", coordinator_bind_address=address)
# A piece of a sweep is then one tile per core.
devices.core_count, pieces._WORK_A_PIECE = lambda: (1, 3)[index], 0
qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer(2), method="statevector")
time.sleep(delay * index)
found = [jq.sweep(qaoa, gamma=np.linspace(0, 1, 30), beta=np.linspace(0, 1, 30)).values.tolist()]
found.append(jq.train(qaoa, starts=3).expectation)
try:
    jq.train(qaoa, starts=3 + index)
except ValueError as error:
    print(json.dumps([*found, str(error)]))
"""


@pytest.mark.parametrize(
    "delay", [pytest.param(0, marks=pytest.mark.long), pytest.param(60, marks=pytest.mark.slow)]
)
def test_hosts_with_unequal_cores_agree_and_those_with_other_plans_say_so(delay):
    address, line = free_address(), np.linspace(0, 1, 30)
    hosts = [start_script(QUICK + UNLIKE, address, index, delay) for index in (0, 1)]
    qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer(2), method="statevector")
    for values, best, refusal in map(finish, hosts):
        assert_close(values, jq.sweep(qaoa, gamma=line, beta=line).values)
        assert_close(best, 8 * 5 / 6)
        assert "planned this run differently" in refusal


FAILING = """
import json, sys, jax, networkx as nx, jaxqaoa as jq
from jaxqaoa._training.run import Training
address, index = sys.argv[1], int(sys.argv[2])
jax.distributed.initialize(address, 2, index, None, "deactivate", coordinator_bind_address=address)
if index:
    Training.scanned = lambda _: 1 / 0
try:
    jq.train(jq.compile_all([jq.maxcut(nx.cycle_graph(size)) for size in (4, 5)], jq.ProductMixer()))
except (ZeroDivisionError, RuntimeError) as error:
    print(json.dumps(str(error)))
"""


@pytest.mark.long
def test_a_fault_on_one_host_stops_the_other_too():
    address = free_address()
    hosts = [start_script(QUICK + FAILING, address, index) for index in (0, 1)]
    assert list(map(finish, hosts)) == ["on process 1: division by zero", "division by zero"]


TRAIN = "train graph:cycle,n=8 -p 2 --method statevector --starts 2 --optimizer sgd --steps 100"
# The hosts do not meet again, as if both were compiling.
STUCK = """
import time
from jaxqaoa._runtime import termination
from jaxqaoa._results.folder import Folder
termination._GRACE_SECONDS, save = 0.5, Folder.checkpoint
def checkpoint(self, collect, now=False):
    save(self, collect, now=True)
    time.sleep(0 if now else 200)
Folder.checkpoint = checkpoint
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("prelude", "told"), [(SLOWED, 1), (STUCK, 0)], ids=["between steps", "in long work"]
)
def test_sigterm_to_one_host_ends_both_and_the_run_resumes(tmp_path, prelude, told):
    line = [*TRAIN.split(), "--out", tmp_path, "--json", "--coordinator", free_address()]
    # As Open MPI 5 tells a process its place.
    place = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_RANK": "0"}
    hosts = [start(*line, prelude=prelude, **place, OMPI_COMM_WORLD_RANK=rank) for rank in "01"]
    try:
        errors = stopped_midway(hosts[told], tmp_path, signal.SIGTERM)
        output, more = hosts[1 - told].communicate(timeout=60)
    finally:
        for host in hosts:
            host.kill()
    assert [host.returncode for host in hosts] == [143, 143] and not output
    assert (errors + more).count("Terminated") == 1 and "Traceback" not in errors + more
    assert 0 < progress_in(tmp_path) < 100
    assert_close(report(TRAIN, "--out", tmp_path, "--resume")["expectations"], report(TRAIN)["expectations"])
    assert json.loads((tmp_path / "result.json").read_text())["device"]["hosts"] == 1


SPLIT = """
import json, sys
import jax, numpy as np, jaxqaoa as jq
from tests.helpers import random_angles, random_problem
address, count, index = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
jax.config.update("jax_enable_x64", True)
jax.distributed.initialize(address, count, index, None, "deactivate", coordinator_bind_address=address)
problem = random_problem(12, (3, 9, 4))
qaoa = jq.compile(problem, jq.ProductMixer(2), method="statevector", memory_limit="160kB")
angles = random_angles(qaoa)
jax.block_until_ready(jax.jit(qaoa.expectation)(angles))
value, slopes = jax.value_and_grad(qaoa.expectation)(angles)
result = jq.train(qaoa, starts=2, steps=3)
found = {
    "value": value, "slopes": slopes, "correlations": qaoa.correlations(angles),
    "cvar": qaoa.cvar(angles, 0.1), "optimum": qaoa.optimum_probability(angles),
    "shots": problem.cost(qaoa.sample(angles, 9000)).mean(),
    "trained": result.expectation, "angles": result.angles, "devices": qaoa.plan.devices,
    "swept": jq.sweep(qaoa, points=result.all_angles).values - result.expectations,
}
try:
    qaoa.expectation(random_angles(qaoa, seed=index))
except ValueError as error:
    print(json.dumps([jax.tree.map(lambda x: np.asarray(x).tolist(), found), str(error), qaoa.plan.reason]))
"""


@pytest.mark.long
@pytest.mark.parametrize("count", [2, 3])
def test_a_state_that_is_split_over_hosts_matches_the_dense_state(count):
    address, qaoa = free_address(), jq.compile(random_problem(12, (3, 9, 4)), jq.ProductMixer(2))
    hosts = [start_script(QUICK + SPLIT, address, count, index) for index in range(count)]
    dense, angles = simulator_of(qaoa), random_angles(qaoa)
    try:
        (found, refusal, reason), *others = map(finish, hosts)
    finally:
        for host in hosts:
            host.kill()
    assert all(own[0] == found for own in others) and "must make the same calls" in refusal
    assert found["devices"] == 2 and ("2 of the 3 devices" in reason) == (count == 3)
    assert_close(found["value"], dense.expectation(angles))
    assert_close(found["slopes"], gradient(dense.expectation, angles), 1e-8)
    assert_close(found["correlations"], dense.correlations(angles))
    assert_close(found["cvar"], dense.cvar(angles, 0.1))
    assert_close(found["optimum"], dense.optimum_probability(angles), 1e-14)
    assert_close(found["shots"], found["value"], 0.2)
    assert_close(found["trained"], dense.expectation(found["angles"]))
    assert_close(found["swept"], [0, 0])


@pytest.mark.long
def test_a_lost_host_ends_the_other_with_a_message_and_the_split_run_resumes(tmp_path):
    train = "train graph:complete,n=13,weights=normal -p 2 --method statevector --starts 2 --optimizer sgd"
    train += " --steps 40"
    hasty = "from jaxqaoa._runtime import termination\ntermination._GRACE_SECONDS = 0.5"

    def start_both(prelude):
        line = [*train.split(), "--memory-limit", "150kB", "--out", tmp_path, "--resume", "--json"]
        line += ["--coordinator", free_address(), "--processes", 2, "--process-id"]
        return [start(*line, index, prelude=prelude) for index in (0, 1)]

    hosts = start_both(f"{SLOWED}\n{hasty}")
    try:
        stopped_midway(hosts[1], tmp_path, signal.SIGKILL)
        errors = hosts[0].communicate(timeout=30)[1]
        assert hosts[0].returncode == 1 and "has lost another process" in errors and "Traceback" not in errors
        assert "--resume" in errors and 0 < progress_in(tmp_path) < 40
        hosts = start_both("")
        assert_close(finish(hosts[0])["expectations"], report(train)["expectations"], 1e-8)
    finally:
        for host in hosts:
            host.kill()
