"""Compiles the package's outermost calls.

JAX keeps every program of a jitted function for as long as the function lives. So each program here has a
function of its own, and a bounded cache keeps them.
"""

import contextlib
import contextvars
import functools
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxqaoa._numerics import devices
from jaxqaoa._numerics.arrays import keeps_barriers
from jaxqaoa._numerics.program_cache import ProgramCache
from jaxqaoa._progress import waiting

# Each of these nearly doubles the speed of some kernels. AVX-512 goes unused unless asked for, level 3
# unrolls the loop over lanes instead of vectorising it, and the first pass would drop the barriers of
# `materialize`. The second pass aborts the process on a barrier that was kept.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 2,
    "xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting",
}

_cache = ProgramCache()
# Threads that want the same program wait for one compilation.
_compiling = threading.RLock()


@functools.cache
def _compiler() -> ThreadPoolExecutor:
    """XLA compiles in another thread, because Ctrl-C cannot reach the thread that waits for it."""
    return ThreadPoolExecutor(thread_name_prefix="jaxqaoa-compiler")


def _rejected_options() -> list[str]:
    rejected = []
    for name, value in _CPU_OPTIONS.items():
        try:
            _plainly(jax.jit(lambda: 0).lower).compile({name: value})
        except jax.errors.JaxRuntimeError:
            rejected.append(name)
    return rejected


def _compile(lowered: Any) -> Any:
    if devices.platform() != "cpu":
        return lowered.compile()
    try:
        return lowered.compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:
        if not (rejected := _rejected_options()):
            raise
    warnings.warn(
        f"XLA rejects {', '.join(rejected)} in JAX {jax.__version__}, so kernels may be slower", stacklevel=1
    )
    return lowered.compile({name: value for name, value in _CPU_OPTIONS.items() if name not in rejected})


def _lower(function: Callable, structure: Any, leaves: list, reuse_last: bool) -> Any:
    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    flat.__name__ = function.__name__.strip("_")
    keeps_barriers.set(True)
    return jax.jit(flat, donate_argnums=[len(leaves) - 1] * reuse_last).lower(*leaves)


def _plainly(function: Callable, *arguments: Any) -> Any:
    """Calls it outside any `jax.disable_jit` or `jax.set_mesh`, which are meant for the caller's own code."""
    with contextlib.ExitStack() as settings:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            settings.enter_context(jax.disable_jit(False))
        if not jax.sharding.get_abstract_mesh().empty:
            settings.enter_context(jax.set_mesh(None))
        return function(*arguments)


_dtype_name = functools.cache(
    lambda dtype, x64: str(jax.dtypes.canonicalize_dtype(dtype, allow_extended_dtype=True))
)


def _signature(leaf: Any, x64: bool) -> tuple:
    # `jax.typeof` takes longer than a small program does.
    kind = leaf if hasattr(leaf, "dtype") else jax.typeof(leaf)
    return (
        kind.shape,
        _dtype_name(kind.dtype, x64),
        leaf.sharding if getattr(leaf, "committed", False) else None,
    )


def compiled(function: Callable, *arguments: Any, reuse_last: bool = False) -> Callable:
    """`function`, compiled for arguments like these. What is static travels in their pytree structure.

    With `reuse_last`, the last argument is an array that is donated to the result.
    """
    leaves, structure = jax.tree.flatten(arguments)
    x64 = jax.enable_x64.value
    signatures = tuple([_signature(leaf, x64) for leaf in leaves])
    key = (function, reuse_last, structure, signatures, x64, devices.devices()[0])
    if (program := _cache.get(key)) is None:
        with _compiling:
            if (program := _cache.get(key)) is None:
                with waiting("compiling"):
                    traced = function, structure, leaves, reuse_last
                    lowered = contextvars.copy_context().run(_plainly, _lower, *traced)
                    program = _compiler().submit(devices.with_callers_settings(_compile), lowered).result()
                _cache.put(key, program)
    return lambda *arguments: _plainly(program, *jax.tree.leaves(arguments))


def forget() -> None:
    _cache.clear()


def call(function: Callable, *arguments: Any) -> Any:
    return compiled(function, *arguments)(*arguments)
