"""What Python's collector and the C library do with memory that is no longer used."""

import contextlib
import ctypes
import functools
import gc
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Reading, planning and tracing make millions of small objects and few cycles.

    Searching them takes a third of the time.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def return_free_memory() -> None:
    """glibc keeps what each of the compiler's threads has freed, which over a long loop is gigabytes."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@functools.cache
def keep_some_free_memory() -> None:
    """Makes glibc keep up to 64 MB per thread, where it would unmap a kernel's arrays after each call.

    Mapping them again takes a quarter of a state vector's time on 20 qubits. glibc raises that limit itself,
    to twice the largest block under 32 MB that was freed, unless the user has set one.
    """
    bytes(2**25 - 2**16)
