"""Work shared among the processes of `jax.distributed`. All of them make the same calls."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxqaoa._numerics.arrays import entry
from jaxqaoa._numerics.spread import stack


def across_hosts(run: Callable[[list[Any]], list[Any]], pieces: list[Any]) -> list[Any]:
    """`run(pieces)`, each process taking a share. Every process gets all results."""
    hosts = jax.process_count()
    if hosts == 1 or not pieces:
        return run(pieces)
    from jax.experimental import multihost_utils

    share = -(-len(pieces) // hosts)
    padded = pieces + pieces[-1:] * (share * hosts - len(pieces))
    gathered = multihost_utils.process_allgather(stack(run(padded[jax.process_index() :: hosts])))
    return [entry(gathered, (index % hosts, index // hosts)) for index in range(len(pieces))]


def on_first_host(action: Callable[[], bytes | None]) -> bytes:
    """What `action` returns on process 0, on every process. If it fails there, all fail."""
    if jax.process_count() == 1:
        return action() or b""
    from jax.experimental import multihost_utils

    payload, failure = b"", None
    if jax.process_index() == 0:
        try:
            payload = action() or b""
        except (ValueError, OSError) as error:
            payload, failure = str(error).encode(), error
    size, failed = multihost_utils.broadcast_one_to_all(
        np.array([len(payload), failure is not None], np.int32)
    ).tolist()
    if size:
        words = np.frombuffer(payload.ljust(size + -size % 4, b"\0"), np.uint32)
        payload = np.asarray(multihost_utils.broadcast_one_to_all(words), np.uint32).tobytes()[:size]
    if failed:
        raise failure or ValueError(f"on process 0: {payload.decode()}")
    return payload
