"""Two local processes stand for two hosts, which are unlike each other, or are told to end."""

import json
import signal

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.commands import report
from tests.helpers import assert_close
from tests.processes import QUICK, finish, free_address, start, start_script
from tests.test_results import SLOWED, progress_in, stopped_midway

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
