"""Work shared among the processes of `jax.distributed`. All of them make the same calls."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxqaoa._numerics.arrays import entry
from jaxqaoa._numerics.spread import stack

_is_alone = contextvars.ContextVar("is_alone", default=False)


def host_count() -> int:
    return 1 if _is_alone.get() else jax.process_count()


def host_index() -> int:
    return 0 if _is_alone.get() else jax.process_index()


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Inside, this host works on something of its own."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def own_share(pieces: list[Any]) -> list[Any]:
    """This host's pieces. The last piece is repeated so that all hosts have as many."""
    return (pieces + pieces[-1:] * (-len(pieces) % host_count()))[host_index() :: host_count()]


def all_shares(own: list[Any], count: int) -> list[Any]:
    """The results of all `count` pieces, from each host's results for its `own_share`."""
    if (hosts := host_count()) == 1 or not count:
        return own
    from jax.experimental import multihost_utils

    gathered = multihost_utils.process_allgather(stack(own))
    return [entry(gathered, (index % hosts, index // hosts)) for index in range(count)]


def from_all_hosts(payload: bytes) -> list[bytes]:
    hosts = host_count()
    sizes = [int(size) for size in all_shares([np.int32(len(payload))], hosts)]
    words = np.frombuffer(payload.ljust(4 * (max(sizes) // 4 + 1), b"\0"), np.uint32)
    return [np.asarray(x, np.uint32).tobytes()[:size] for x, size in zip(all_shares([words], hosts), sizes)]


def on_first_host(action: Callable[[], bytes | None]) -> bytes:
    """What `action` returns on process 0, on every process. If it fails there, all fail."""
    if host_count() == 1:
        return action() or b""
    payload, failure = b"", None
    if jax.process_index() == 0:
        try:
            payload = action() or b""
        except (ValueError, OSError) as error:
            payload, failure = str(error).encode(), error
    answer = from_all_hosts(bytes([failure is not None]) + payload)[0]
    if answer[0]:
        raise failure or ValueError(f"on process 0: {answer[1:].decode()}")
    return answer[1:]
