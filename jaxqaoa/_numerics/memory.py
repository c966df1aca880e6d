"""How much memory there is, and how many points of a batch to hold at once."""

import contextlib
import math
import os
import re
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._errors import TooLargeError
from jaxqaoa._numerics import cgroups
from jaxqaoa._numerics.devices import Target, devices, platform

_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
_CPU_TILE_BYTES = 2**28


def host_memory() -> int:
    """Physical memory, or a job's or container's share of it."""
    total = 8 * 10**9
    with contextlib.suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return int(min(total, cgroups.memory_limit()))


def device_memory() -> int:
    return (devices()[0].memory_stats() or {}).get("bytes_limit") or host_memory()


def parse_limit(limit: Any) -> int:
    """Bytes, from a number or a text such as `"2GB"`.

    The default is half the host's memory, which others use too, or nine tenths of what JAX holds of a GPU's.
    """
    if limit is None:
        return device_memory() // 2 if platform() == "cpu" else device_memory() * 9 // 10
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


def shortage(what: str, needed: float, available: float, remedy: str) -> str | None:
    if needed <= available:
        return None
    return f"{what} would take {format_bytes(needed)}, and the limit is {format_bytes(available)}; {remedy}"


def require_room(what: str, needed: float, available: float, remedy: str) -> None:
    if refusal := shortage(what, needed, available, remedy):
        raise TooLargeError(refusal)


def tile_size(point_bytes: float, limit: float, least: int, most: float, target: Target) -> int:
    """Points a tile, a power of two.

    A CPU wants the tile in its cache, but the `least` points that fill its vector registers.
    An accelerator wants as many as a quarter of its memory limit holds.
    """
    point_bytes = max(point_bytes, 1)
    if not target.is_gpu:
        wanted = min(max(target.cache_bytes / point_bytes, least), 2048)
        wanted = min(wanted, min(limit, _CPU_TILE_BYTES) / point_bytes)
    else:
        wanted = min(limit / 4 / point_bytes, 2**18)
    return round_down(min(wanted, most))


def round_down(count: float) -> int:
    """To a power of two."""
    return 2 ** int(math.log2(max(count, 1)))
