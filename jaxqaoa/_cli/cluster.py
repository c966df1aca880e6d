"""Joins the other processes of a job, by the options and by what Slurm or Open MPI say of this process."""

import os
from types import SimpleNamespace
from typing import NamedTuple

from jaxqaoa._errors import InputError


class _Place(NamedTuple):
    """The place of this process in its job."""

    processes: int
    process_id: int
    index_on_node: int


# Open MPI comes first: inside a Slurm job, its processes inherit the Slurm variables of its daemons.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID"),
)
_BY_HAND = "--coordinator HOST:PORT, with the host of process 0 and a free port"


def _launched_place() -> _Place | None:
    for names in _LAUNCHERS:
        if all(os.environ.get(name, "").isdecimal() for name in names):
            return _Place(*(int(os.environ[name]) for name in names))
    return None


def _own_gpus(index_on_node: int) -> list[int] | None:
    """The GPUs of this process.

    By default JAX takes the one at its index, which it may not be able to see.
    """
    if "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    visible = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]
    if len(visible) == 1 or (visible and "SLURM_GPUS_PER_TASK" in os.environ):
        return list(range(len(visible)))
    if 0 < len(visible) <= index_on_node:
        raise InputError(
            f"this is process {index_on_node} of its node, and it sees only {len(visible)} GPUs; start one "
            "process per GPU, or name its own among those that it sees with --gpus"
        )
    return [index_on_node]


def _join_at_coordinator(options: SimpleNamespace, place: _Place | None, gpus: list[int] | None) -> None:
    import jax

    count, index = place[:2] if place else (options.processes, options.process_id)
    if None in (options.coordinator, count, index) or index >= count:
        raise InputError(
            "--coordinator, --processes and --process-id go together, with the id below the count; "
            "Slurm and Open MPI supply the last two"
        )
    host, _, port = options.coordinator.rpartition(":")
    if not (host and port.isdecimal()):
        raise InputError(f"--coordinator must be HOST:PORT, got {options.coordinator!r}")
    is_loopback = host.startswith("127.") or host in ("localhost", "[::1]")
    # On one node, processes would each claim every GPU.
    if not (gpus or place) and is_loopback and "CUDA_VISIBLE_DEVICES" not in os.environ:
        gpus = [index]
    jax.distributed.initialize(
        options.coordinator,
        count,
        index,
        local_device_ids=gpus,
        cluster_detection_method="deactivate",
        coordinator_bind_address=options.coordinator if is_loopback else None,
    )


def _join_detected(place: _Place | None, gpus: list[int] | None) -> None:
    import jax

    # Open MPI 5 no longer says where the job began. JAX would find no job, or take Slurm's word for it.
    is_open_mpi_5 = _LAUNCHERS[0][0] in os.environ and "OMPI_MCA_orte_hnp_uri" not in os.environ
    if is_open_mpi_5 and "JAX_COORDINATOR_ADDRESS" not in os.environ:
        raise InputError(
            f"Open MPI 5 does not say where process 0 runs; in place of --distributed pass {_BY_HAND}"
        )
    count, index = place[:2] if place and is_open_mpi_5 else (None, None)
    try:
        jax.distributed.initialize(None, count, index, local_device_ids=gpus)
    except ValueError as error:
        raise InputError(
            f"--distributed finds no job of srun or mpirun ({error}); pass {_BY_HAND}, "
            "and --processes and --process-id"
        ) from None


def connect() -> None:
    """Makes the first exchange, in which the CPU's library prints to standard output, where JSON belongs."""
    from jaxqaoa._runtime import hosts

    if hosts.host_count() == 1:
        return
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        hosts.least(0)
    finally:
        os.dup2(output, 1)
        os.close(output)


def join(options: SimpleNamespace) -> None:
    is_placed_by_hand = (options.processes, options.process_id) != (None, None)
    if not (is_placed_by_hand or options.coordinator or options.distributed):
        return
    place, gpus = None if is_placed_by_hand else _launched_place(), options.gpus
    if place and not gpus and options.device != "cpu":
        gpus = _own_gpus(place.index_on_node)
    if is_placed_by_hand or options.coordinator:
        _join_at_coordinator(options, place, gpus)
    else:
        _join_detected(place, gpus)
