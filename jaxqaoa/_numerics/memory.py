"""How much memory there is, and refusals of work that needs more."""

import contextlib
import functools
import math
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, TooLargeError
from jaxqaoa._numerics import cgroups
from jaxqaoa._numerics.devices import devices, platform

_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
# For a GPU that does not report its memory, as under `XLA_PYTHON_CLIENT_ALLOCATOR=platform`.
_ASSUMED_GPU_BYTES = 2 * 10**9


@functools.cache
def _room_within(limit: int, field: str) -> int:
    """The limit minus what the process holds. That is read once, so that plans do not drift."""
    # JAX reserves address space for its threads when it starts.
    devices()
    with contextlib.suppress(OSError):
        if held := re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return max(limit - 1024 * int(held[1]), limit // 16)
    return limit


def _ulimit() -> float:
    """What `ulimit -v` and `ulimit -d` leave."""
    if sys.platform == "win32":
        return math.inf
    import resource

    kinds = {"VmSize": resource.RLIMIT_AS, "VmData": resource.RLIMIT_DATA}
    limits = {field: resource.getrlimit(kind)[0] for field, kind in kinds.items()}
    rooms = (_room_within(limit, field) for field, limit in limits.items() if limit != resource.RLIM_INFINITY)
    return min(rooms, default=math.inf)


def host_memory() -> int:
    """Physical memory, or the share of it that a job, a container or `ulimit` allows."""
    total = 8 * 10**9
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return int(min(total, cgroups.memory_limit(), _ulimit()))


def device_memory() -> float:
    """The memory of one device. It is infinite for a GPU that does not report it."""
    if platform() == "cpu":
        return host_memory()
    return (devices()[0].memory_stats() or {}).get("bytes_limit") or math.inf


def _default_limit() -> int:
    """Half the host's memory, which others use too, or nine tenths of what JAX holds of a GPU's."""
    if (total := device_memory()) < math.inf:
        return int(total) // 2 if platform() == "cpu" else int(total) * 9 // 10
    warnings.warn(
        f"the GPU does not report its memory, so memory_limit is {format_bytes(_ASSUMED_GPU_BYTES)}; "
        "pass memory_limit (--memory-limit) to use more",
        stacklevel=1,
    )
    return _ASSUMED_GPU_BYTES


def parse_limit(limit: Any) -> int:
    """Bytes, from a number or a text such as `"2GB"`."""
    if limit is None:
        return _default_limit()
    if isinstance(limit, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", limit.lower())
        if not match:
            raise InputError(f"memory_limit must be bytes or a size such as '2GB', got {limit!r}")
        limit = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if _checks.real("memory_limit", limit) < 1:
        raise InputError(f"memory_limit must be a positive number of bytes, got {limit}")
    return int(limit)


def format_bytes(count: float) -> str:
    power = int(math.log10(max(count, 1)) // 3)
    if power >= len(_UNITS):
        return f"2^{math.log2(count):.0f} bytes"
    return f"{count / 1000**power:.3g} {_UNITS[power]}"


def shortage(what: str, needed: float, available: float, remedy: str) -> str | None:
    if needed <= available:
        return None
    return f"{what} would take {format_bytes(needed)}, and the limit is {format_bytes(available)}; {remedy}"


def require_room(what: str, needed: float, available: float, remedy: str) -> None:
    if refusal := shortage(what, needed, available, remedy):
        raise TooLargeError(refusal)


def round_down(count: float) -> int:
    """Rounds down to a power of two."""
    return 2 ** int(math.log2(max(count, 1)))
