"""How much memory there is, and how many points of a batch to hold at once."""

import contextlib
import math
import os
import re
from pathlib import Path
from typing import Any

import jax

from jaxqaoa import _checks
from jaxqaoa._errors import TooLargeError

_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
_CPU_CACHE_BYTES = 2**21
_CPU_TILE_BYTES = 2**28


def host_memory() -> int:
    """Physical memory, or the container's share of it."""
    total = 8 * 10**9
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
    return total


def device_memory() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or host_memory()


def parse_limit(limit: Any) -> int:
    """Bytes, from a number or a text such as `"2GB"`. The default is half the device's memory."""
    if limit is None:
        return device_memory() // 2
    if isinstance(limit, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", limit.lower())
        if not match:
            raise ValueError(f"memory_limit must be bytes or a size such as '2GB', got {limit!r}")
        limit = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if _checks.real("memory_limit", limit) < 1:
        raise ValueError(f"memory_limit must be a positive number of bytes, got {limit}")
    return int(limit)


def format_bytes(count: float) -> str:
    power = int(math.log10(max(count, 1)) // 3)
    if power >= len(_UNITS):
        return f"2^{math.log2(count):.0f} bytes"
    return f"{count / 1000**power:.3g} {_UNITS[power]}"


def require_room(what: str, needed: float, available: float, remedy: str) -> None:
    if needed > available:
        raise TooLargeError(
            f"{what} would take {format_bytes(needed)}, and the limit is {format_bytes(available)}; {remedy}"
        )


def tile_size(point_bytes: float, limit: float, cpu_lanes: int, platform: str) -> int:
    """Points a tile, a power of two.

    A CPU wants the tile in its cache, but at least `cpu_lanes` points to fill its vector registers.
    An accelerator wants as many as a quarter of its memory limit holds.
    """
    point_bytes = max(point_bytes, 1)
    if platform == "cpu":
        wanted = min(max(_CPU_CACHE_BYTES / point_bytes, cpu_lanes), 2048)
        wanted = min(wanted, min(limit, _CPU_TILE_BYTES) / point_bytes)
    else:
        wanted = min(limit / 4 / point_bytes, 2**18)
    return 2 ** int(math.log2(max(wanted, 1)))
