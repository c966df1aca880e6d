"""Messages between the processes of `jax.distributed`. All of them make the same calls."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxqaoa._errors import InputError, Refusal
from jaxqaoa._runtime import termination

# One host may take far longer than another to read and to plan. JAX notices a host that has died.
_MILLISECONDS_TO_MEET = 24 * 3600 * 1000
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


@functools.cache
def _meet() -> None:
    """JAX's first exchange connects the hosts, and fails if one comes over 30 seconds after another."""
    # JAX has no public barrier that does without that connection.
    from jax._src.distributed import global_state

    if global_state.client is not None:
        global_state.client.wait_at_barrier("jaxqaoa", _MILLISECONDS_TO_MEET)


def _gathered(own: np.ndarray) -> np.ndarray:
    from jax.experimental import multihost_utils

    _meet()
    gathered, must_stop = multihost_utils.process_allgather((own, termination.is_asked_for.is_set()))
    if must_stop.any():
        termination.stop()
    return gathered


def _from_all_hosts(payload: bytes) -> list[bytes]:
    sizes = _gathered(np.array(len(payload), np.uint32)).tolist()
    # Each length is a program of its own.
    words = np.frombuffer(payload.ljust(max(2 ** max(sizes).bit_length(), 1024), b"\0"), np.uint32)
    return [np.asarray(x, np.uint32).tobytes()[:size] for x, size in zip(_gathered(words), sizes)]


def on_every_host(action: Callable[[], bytes | None]) -> list[bytes]:
    """What `action` returns on each host, on every host. If it fails on one, all fail."""
    if host_count() == 1:
        return [action() or b""]
    failure = None
    try:
        payload = action() or b""
    except Exception as error:
        payload, failure = str(error).encode(), error
    answers = _from_all_hosts(bytes([failure is not None, isinstance(failure, Refusal | OSError)]) + payload)
    for index, answer in enumerate(answers):
        if answer[0]:
            kind = InputError if answer[1] else RuntimeError
            raise failure or kind(f"on process {index}: {answer[2:].decode()}")
    return [answer[2:] for answer in answers]


def on_first_host(action: Callable[[], bytes | None]) -> bytes:
    return on_every_host(lambda: None if host_index() else action())[0]


def least(number: int) -> int:
    """Over all hosts, whose cores and memory may differ."""
    return min(map(int, on_every_host(lambda: b"%d" % number)))


def require_same_plan(plan: object) -> None:
    """Hosts that planned differently would wait for each other, or exchange arrays that do not fit."""
    if host_count() > 1 and len(set(on_every_host(repr(plan).encode))) > 1:
        raise InputError(
            "the hosts have planned this run differently; give them all the same arguments, the same kind of "
            "device, and the same memory_limit (--memory-limit), whose default follows each host's memory"
        )
