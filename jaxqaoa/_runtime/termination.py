"""Ends a run on several hosts after SIGTERM, or when one of them is lost.

`jax.distributed` takes that signal over, and a process then goes on until it is killed. So a thread asks JAX
whether any host has had it. The hosts stop together at their next exchange, and keep the last checkpoint.
"""

import contextlib
import itertools
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import NoReturn

import jax

# A host that is still computing after the grace period exits alone. Slurm kills after 30 seconds by default.
_SECONDS_BETWEEN_QUESTIONS, _GRACE_SECONDS = 0.1, 10.0
_STATUS = 128 + signal.SIGTERM
# JAX wants consecutive numbers, and answers yes at one that no host had reached when the signal came.
_questions = itertools.count()
_is_watching = threading.Lock()
is_asked_for = threading.Event()
_is_announced = threading.Event()
_RESUMING = "a run with out (--out) continues with resume (--resume)"
_FAILED_EXCHANGE = re.compile(r"Gloo .* failed|NCCL operation .* failed")


def _announce() -> None:
    if not _is_announced.is_set() and jax.process_index() == 0:
        print(f"\nTerminated; {_RESUMING}", file=sys.stderr, flush=True)
    _is_announced.set()


def stop() -> NoReturn:
    is_asked_for.set()
    _announce()
    raise SystemExit(_STATUS)


def _watch(is_over: threading.Event) -> None:
    from jax.experimental import multihost_utils

    while not multihost_utils.reached_preemption_sync_point(next(_questions)):
        if is_over.wait(_SECONDS_BETWEEN_QUESTIONS):
            return
    is_asked_for.set()
    _exit_after_grace(_STATUS)


def _exit_after_grace(status: int) -> None:
    def wait_and_exit() -> None:
        # Process 0 goes last, because the others abort when they lose its coordinator.
        time.sleep(_GRACE_SECONDS + (jax.process_index() == 0))
        if is_asked_for.is_set():
            _announce()
        os._exit(status)

    threading.Thread(target=wait_and_exit, daemon=True).start()


@contextlib.contextmanager
def noticing_lost_hosts() -> Iterator[None]:
    """Wraps an exchange. Without it, JAX would wait 100 seconds for a lost host at exit, and then abort."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if is_asked_for.is_set() or not _FAILED_EXCHANGE.search(str(error)):
            raise
        cause = str(error).splitlines()[0].rpartition(": ")[2]
        message = f"process {jax.process_index()} has lost another process of the job ({cause})"
        print(f"\nError: {message}; {_RESUMING}", file=sys.stderr, flush=True)
        _exit_after_grace(1)
        raise SystemExit(1) from None


@contextlib.contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """On one host the signal ends the process by itself, and this does nothing."""
    is_taken_over = jax.distributed.is_initialized() and jax.config.values["jax_enable_preemption_service"]
    if not (is_taken_over and _is_watching.acquire(blocking=False)):
        yield
        return
    is_over = threading.Event()
    (watcher := threading.Thread(target=_watch, args=(is_over,), daemon=True)).start()
    try:
        yield
    except Exception:
        # An exchange fails if another host has left already.
        if is_asked_for.is_set():
            stop()
        raise
    finally:
        is_over.set()
        watcher.join()
        _is_watching.release()
