"""What `jax.distributed.initialize` is told under Slurm and Open MPI. No process is joined here."""

import inspect
import os
from unittest import mock

import jax
import pytest

from tests.commands import run

SLURM = {"SLURM_NTASKS": "8", "SLURM_PROCID": "6", "SLURM_LOCALID": "2"}
OPEN_MPI_5 = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}
BY_HAND = "--coordinator 127.0.0.1:7700"


def joined(options, variables, status=0, error=None):
    with (
        mock.patch.dict(os.environ, {"JAXQAOA_CACHE_DIR": ""} | variables, clear=True),
        mock.patch.object(jax.distributed, "initialize", side_effect=error) as initialize,
    ):
        outcome = run(f"info graph:petersen {options}", status=status)
    if status:
        return outcome.stderr
    call = initialize.call_args
    given = inspect.signature(jax.distributed.initialize).bind(*call.args, **call.kwargs).arguments
    return [given[name] for name in ("num_processes", "process_id", "local_device_ids")]


@pytest.mark.parametrize(
    ("options", "variables", "expected"),
    [
        ("--distributed", SLURM | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, [None, None, [2]]),
        ("--distributed", SLURM | {"CUDA_VISIBLE_DEVICES": "2"}, [None, None, [0]]),
        (
            "--distributed",
            SLURM | {"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_GPUS_PER_TASK": "2"},
            [None, None, [0, 1]],
        ),
        ("--distributed --gpus 1", SLURM | {"CUDA_VISIBLE_DEVICES": "0,1"}, [None, None, [1]]),
        ("--distributed", OPEN_MPI_5 | {"OMPI_MCA_orte_hnp_uri": "4"}, [None, None, [1]]),
        ("--distributed", OPEN_MPI_5 | {"JAX_COORDINATOR_ADDRESS": "127.0.0.1:7700"}, [4, 3, [1]]),
        (BY_HAND, OPEN_MPI_5 | SLURM, [4, 3, [1]]),
        (BY_HAND, SLURM | {"CUDA_VISIBLE_DEVICES": "0"}, [8, 6, [0]]),
        (f"{BY_HAND} --processes 2 --process-id 1", SLURM, [2, 1, [1]]),
    ],
)
def test_each_process_gets_its_place_and_a_gpu_that_it_sees(options, variables, expected):
    assert joined(options, variables) == expected


@pytest.mark.parametrize(
    ("options", "variables", "words"),
    [
        ("--distributed", OPEN_MPI_5 | SLURM, "Open MPI 5 does not say where process 0 runs; in place"),
        ("--distributed", SLURM | {"CUDA_VISIBLE_DEVICES": "0,1"}, "--gpus"),
        ("--distributed", {}, "--coordinator HOST:PORT"),
        (BY_HAND, {}, "--processes and --process-id"),
        ("--coordinator 127.0.0.1", SLURM, "HOST:PORT"),
    ],
)
def test_a_job_that_cannot_be_joined_says_what_to_pass(options, variables, words):
    assert words in joined(options, variables, 2, ValueError("coordinator_address should be defined."))
