"""Messages between the processes of `jax.distributed`. All of them make the same calls."""

import contextlib
import contextvars
import functools
import io
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxqaoa._errors import InputError, Refusal
from jaxqaoa._numerics import devices
from jaxqaoa._runtime import termination

# One host may take far longer than another to read and to plan. JAX notices a host that has died.
_MILLISECONDS_TO_MEET = 24 * 3600 * 1000
_is_alone = contextvars.ContextVar("is_alone", default=False)
# JAX refuses an exchange inside the caller's `jit` or `grad`, which hold only for the caller's thread.
_untraced = ThreadPoolExecutor(1, thread_name_prefix="jaxqaoa-hosts")


def host_count() -> int:
    return 1 if _is_alone.get() else jax.process_count()


def host_index() -> int:
    return 0 if _is_alone.get() else jax.process_index()


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Inside this context, the host works on something of its own."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def shared_devices() -> list[Any]:
    """The devices of all hosts, taken from each host in turn; or those to which this work is confined."""
    if host_count() == 1 or jax.default_device.value is not None:
        return devices.devices()
    by_host = (jax.local_devices(index) for index in range(host_count()))
    return [device for each in itertools.zip_longest(*by_host) for device in each if device is not None]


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
    message = own, termination.is_asked_for.is_set()
    with termination.noticing_lost_hosts():
        gathered, must_stop = _untraced.submit(multihost_utils.process_allgather, message).result()
    if must_stop.any():
        termination.stop()
    return gathered


def _from_all_hosts(payload: bytes) -> list[bytes]:
    sizes = _gathered(np.array(len(payload), np.uint32)).tolist()
    # Each length would need a program of its own, so lengths are rounded up.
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


def packed(arrays: Iterable[Any]) -> bytes:
    file = io.BytesIO()
    for array in arrays:
        np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)
    return file.getvalue()


def unpacked(payload: bytes) -> Iterator[np.ndarray]:
    file = io.BytesIO(payload)
    while file.tell() < len(payload):
        yield np.lib.format.read_array(file, allow_pickle=False)


@functools.cache
def _meet_before_connecting(shared: frozenset) -> None:
    """The first program on a set of devices connects them, and gives up on a host that comes much later."""
    least(0)


def run_together(program: Callable[[], Any], shared: frozenset) -> Any:
    """Runs a program on the `shared` devices. All hosts get its results, even one without a part."""
    if host_count() == 1:
        raise InputError(
            "this state is split over all hosts, so they cannot each work on something of their own"
        )
    _meet_before_connecting(shared)
    with termination.noticing_lost_hosts():
        leaves, structure = jax.tree.flatten(jax.block_until_ready(program()))
    if len({device.process_index for device in shared}) < host_count():
        return jax.tree.unflatten(structure, unpacked(on_first_host(lambda: packed(leaves))))
    return jax.tree.unflatten(structure, map(np.asarray, leaves))


def require_same_call(results: Any) -> None:
    """A state that is split over hosts gives NaN if they passed different arguments."""
    if host_count() > 1 and any(np.isnan(x).any() for x in jax.tree.leaves(results)):
        raise InputError(
            "this state is split over all hosts, so every host must make the same calls, with the same "
            "problem, angles and seed; the result is not finite, as happens when they differ"
        )


def least(number: int) -> int:
    """The least number over all hosts, whose cores and memory may differ."""
    return min(map(int, on_every_host(lambda: b"%d" % number)))


def require_same_plan(plan: object) -> None:
    """Hosts that planned differently would wait for each other, or exchange arrays that do not fit."""
    if host_count() > 1 and len(set(on_every_host(repr(plan).encode))) > 1:
        raise InputError(
            "the hosts have planned this run differently; give them all the same arguments, the same kind of "
            "device, and the same memory_limit (--memory-limit), whose default follows each host's memory"
        )
