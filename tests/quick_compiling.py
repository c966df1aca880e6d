"""Importing this makes a process compile in a third of the time, into slower programs.

Compiling is most of the tests' time. One test checks every kernel in a process that compiles as for users.
"""

import atexit
import gc
import os

import jax

from jaxqaoa._runtime import programs

# Splitting a program for several threads only adds work while other tests keep the cores busy.
_QUICK = programs._UNOPTIMISED | {"xla_cpu_parallel_codegen_split_count": 1}
programs._CPU_OPTIONS |= _QUICK
if programs._OLDER_EMITTERS:
    # Their programs take few memory mappings, so there is no need to count their fusions.
    programs._Program._compile = lambda self, lowered, options: programs._compile(lowered, options)

USERS_FLAGS = os.environ.get("XLA_FLAGS", "")
# The same for the tests' own `jax.jit`, and for the GPU's machine code, which no test runs or counts.
_FLAGS = _QUICK | {"xla_llvm_disable_expensive_passes": True, "xla_gpu_disable_gpuasm_optimizations": True}
os.environ["XLA_FLAGS"] = " ".join(
    [USERS_FLAGS, *(f"--{name}={str(x).lower()}" for name, x in _FLAGS.items())]
)
# Under pytest, each operation would carry a hundred frames through the compiler.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
# The libraries that the tests import make each collection slow, and there are several at the exit.
gc.set_threshold(100_000, 20, 100)
atexit.register(gc.freeze)
