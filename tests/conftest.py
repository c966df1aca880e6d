import os

import jax
from hypothesis import HealthCheck, settings

from jaxqaoa._numerics import programs

jax.config.update("jax_enable_x64", True)
# The command line must not write to the cache of whoever runs the tests.
os.environ["JAXQAOA_CACHE_DIR"] = ""

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Compiling is most of the tests' time, and this cuts it to a third. Processes that tests start compile as for
# users, and one of them checks every kernel.
programs._CPU_OPTIONS |= {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
