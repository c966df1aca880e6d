"""Where JAX runs, and the kinds of device that plans are made for."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax

from jaxqaoa._numerics import cgroups

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Target:
    """A cost model. Times are in nanoseconds, and one operation takes one CPU core about one."""

    name: str
    operation_time: float
    launch_time: float
    cache_bytes: int
    # A number of devices to plan for, in place of those that there are. Such a plan cannot run.
    devices: int | None = None

    @property
    def is_gpu(self) -> bool:
        return self.name == "gpu"


CPU = Target("cpu", 1.0, 0.0, 2**21)
# An A100, from its data sheet: kernels are bound by 2 TB/s, and an operation moves about 20 bytes.
GPU = Target("gpu", 0.01, 2000.0, 40 * 2**20)


def devices() -> list[Any]:
    """The local devices, or the one that `jax.default_device` names."""
    chosen = jax.default_device.value
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen] if chosen is not None else jax.local_devices()


def platform() -> str:
    return devices()[0].platform


def target_named(name: str | None) -> Target:
    return CPU if (name or platform()) == "cpu" else GPU


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return int(min(cores, cgroups.core_limit()))


def worker_count() -> int:
    """How many pieces of work can run at once on this host."""
    local = devices()
    return len(local) if len(local) > 1 or local[0].platform != "cpu" else core_count()


def with_callers_settings(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """For another thread: JAX's precision and default device belong to a thread."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(*arguments: Any) -> _Result:
        with jax.enable_x64(x64), jax.default_device(device):
            return function(*arguments)

    return call
