"""The limits that Slurm, Docker or systemd put on this process, under either version of cgroups."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIPS, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _settings(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for the process's group and each above it that has a limit."""
    folders = [_ROOT, _ROOT / controller]
    with contextlib.suppress(OSError):
        for _, controllers, group in (line.split(":", 2) for line in _MEMBERSHIPS.read_text().splitlines()):
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                folders += [_ROOT / controllers / each for each in (own, *own.parents)]
    for folder in folders:
        # "max" and -1 stand for no limit.
        with contextlib.suppress(OSError, ValueError):
            numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


@functools.cache
def memory_limit() -> float:
    limits = [*_settings("memory", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    return min((limit for (limit,) in limits), default=math.inf)


@functools.cache
def core_limit() -> float:
    quotas = [*_settings("cpu", "cpu.max"), *_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((math.ceil(quota / period) for quota, period in quotas), default=math.inf)
