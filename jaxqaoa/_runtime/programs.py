"""Compiles the package's own calls, with its compiler options, and bounds the programs that stay loaded.

`jax.jit` keeps every program for as long as its function lives. Each holds hundreds of memory mappings, and
LLVM aborts the process when those run out.
"""

import contextlib
import contextvars
import functools
import itertools
import threading
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxqaoa._garbage import collector_paused, keep_some_free_memory, return_free_memory
from jaxqaoa._numerics import devices
from jaxqaoa._numerics.arrays import has_tracer, keeps_barriers
from jaxqaoa._progress import waiting
from jaxqaoa._runtime import hosts

# Each of these nearly doubles the speed of some kernels. AVX-512 goes unused unless asked for, level 3
# unrolls the loop over points instead of vectorising it, and the first pass would drop the barriers of
# `materialize`. The second pass aborts the process on a barrier that was kept. The third would hand
# each small step of a tile to other threads, which takes ten times as long as the step.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 2,
    "xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting,cpu-parallel-task-assigner",
}
# Where XLA still has its older emitters, they compile twice as fast, but make slow scatters.
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# Without optimisation it compiles twice as fast again, and arithmetic takes thirty times as long.
_UNOPTIMISED = _OLDER_EMITTERS | {"xla_backend_optimization_level": 0}
# A fusion takes about three mappings and 200 kB, and Linux allows 65,530 mappings.
_MOST_FUSIONS, _LEAST_FUSIONS_A_PROGRAM = 6000, 10

# Only changed under the lock. Calls from other threads just read it, and mark their program as used.
_loaded: dict[Hashable, "_Program"] = {}
_uses = itertools.count()
# Threads that want the same program wait for one trace, and show one clock.
_waiting = threading.RLock()
# XLA compiles in other threads, because Ctrl-C cannot reach the thread that waits for it.
_compiler = ThreadPoolExecutor(4, thread_name_prefix="jaxqaoa-compiler")


def _is_rejected(option: dict[str, Any]) -> bool:
    try:
        _plainly(jax.jit(lambda: 0).lower).compile(option)
    except jax.errors.JaxRuntimeError:
        return True
    return False


def _compile(lowered: Any, own_options: dict[str, Any]) -> Any:
    if devices.platform() != "cpu":
        return lowered.compile()
    # By default XLA compiles a program in 32 parts, which takes a quarter longer on two cores.
    parts = {"xla_cpu_parallel_codegen_split_count": min(devices.core_count(), 32)}
    options = parts | _CPU_OPTIONS | own_options
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:
        if not (rejected := [name for name, value in options.items() if _is_rejected({name: value})]):
            raise
    warnings.warn(
        f"XLA rejects {', '.join(rejected)} in JAX {jax.__version__}, so kernels may be slower", stacklevel=1
    )
    return lowered.compile({name: value for name, value in options.items() if name not in rejected})


def _lower(function: Callable, structure: Any, leaves: list, donate_last: bool) -> Any:
    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    # If the function only wraps a stage, the program is named after that stage.
    stage = jax.tree.unflatten(structure, leaves)[0]
    flat.__name__ = (stage.func if isinstance(stage, jax.tree_util.Partial) else function).__name__.strip("_")
    keeps_barriers.set(True)
    return jax.jit(flat, donate_argnums=[len(leaves) - 1] * donate_last).lower(*leaves)


def _plainly(function: Callable, *arguments: Any) -> Any:
    """Calls it outside any `jax.disable_jit` or `jax.set_mesh`, which are meant for the caller's own code."""
    is_eager = jax.config.jax_disable_jit  # type: ignore[attr-defined]
    if (has_no_mesh := jax.sharding.get_abstract_mesh().empty) and not is_eager:
        return function(*arguments)
    with jax.disable_jit(False), contextlib.nullcontext() if has_no_mesh else jax.set_mesh(None):
        return function(*arguments)


_dtype_name = functools.cache(
    lambda dtype, x64: str(jax.dtypes.canonicalize_dtype(dtype, allow_extended_dtype=True))
)


def _signature(leaf: Any, x64: bool) -> tuple:
    # `jax.typeof` takes longer than a small program does.
    kind = leaf if hasattr(leaf, "dtype") else jax.typeof(leaf)
    placement = leaf.sharding if getattr(leaf, "committed", False) else None
    return kind.shape, _dtype_name(kind.dtype, x64), placement


class _Program:
    def __init__(self, options: dict[str, Any], *call: Any) -> None:
        with waiting("compiling"), collector_paused():
            lowered = contextvars.copy_context().run(_plainly, _lower, *call)
        self.outputs, self.fusions, self.last_use = lowered.out_info, _LEAST_FUSIONS_A_PROGRAM, next(_uses)
        self.compiled = _compiler.submit(devices.with_callers_settings(self._compile), lowered, options)

    def _compile(self, lowered: Any, options: dict[str, Any]) -> Any:
        compiled = _compile(lowered, options)
        self.fusions = max((compiled.as_text() or "").count(" fusion("), self.fusions)
        return compiled

    @functools.cached_property
    def shared_devices(self) -> frozenset:
        """Its devices if some of them belong to another host, and otherwise none."""
        shardings = self.compiled.result().output_shardings if jax.process_count() > 1 else ()
        spread = (x for x in jax.tree.leaves(shardings) if not x.is_fully_addressable)
        return frozenset(device for sharding in spread for device in sharding.device_set)


def _load(key: Hashable, *call: Any) -> _Program:
    keep_some_free_memory()
    with _waiting:
        program = _loaded[key] = _loaded.get(key) or _Program(*call)
        count = len(_loaded)
        while len(_loaded) > 1 and sum(each.fusions for each in _loaded.values()) > _MOST_FUSIONS:
            del _loaded[min(_loaded.items(), key=lambda item: item[1].last_use)[0]]
        if len(_loaded) < count:
            return_free_memory()
        return program


def _program(
    function: Callable,
    leaves: list,
    structure: Any,
    donate_last: bool = False,
    quickly: bool = False,
    is_tiny: bool = False,
) -> _Program:
    x64 = jax.enable_x64.value
    key = (function, structure, tuple([_signature(leaf, x64) for leaf in leaves]), x64, devices.devices()[0])
    options = _UNOPTIMISED if is_tiny else _OLDER_EMITTERS if quickly else {}
    program = _loaded.get(key) or _load(key, options, function, structure, leaves, donate_last)
    program.last_use = next(_uses)
    return program


def call(
    function: Callable, *arguments: Any, meanwhile: Callable[[], None] = lambda: None, **options: bool
) -> Any:
    """`function(*arguments)` as a program of its own, or under a trace as part of the traced one.

    What is static travels in the arguments' pytree structure. `meanwhile` is called before any wait for the
    compiler. The options are `donate_last`; `quickly`, for a function with few scatters; and `is_tiny`, for
    one whose work is negligible whenever it has these shapes.
    """
    leaves, structure = jax.tree.flatten(arguments)
    if has_tracer(leaves):
        return function(*arguments)
    program = _program(function, leaves, structure, **options)
    if not program.compiled.done():
        meanwhile()
        with _waiting, waiting("compiling"):
            program.compiled.exception()
    if program.compiled.exception():
        # Compiling may fail for lack of memory, and succeed later.
        with _waiting:
            for key in [key for key, loaded in _loaded.items() if loaded is program]:
                del _loaded[key]
    if program.shared_devices:
        return hosts.run_together(
            lambda: _plainly(program.compiled.result(), *leaves), program.shared_devices
        )
    return _plainly(program.compiled.result(), *leaves)


def begin_compiling(function: Callable, *arguments: Any, **options: bool) -> Any:
    """Starts to compile for a later `call`.

    Returns zeros in the shapes of the outputs, which take no memory.
    """
    leaves, structure = jax.tree.flatten(arguments)
    outputs = _program(function, leaves, structure, **options).outputs
    return jax.tree.map(lambda x: np.broadcast_to(np.zeros((), x.dtype), x.shape), outputs)


def forget() -> None:
    with _waiting:
        _loaded.clear()
