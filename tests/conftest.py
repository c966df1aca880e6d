import os

import jax
from hypothesis import HealthCheck, settings

jax.config.update("jax_enable_x64", True)
# The command line must not write to the cache of whoever runs the tests.
os.environ["JAXQAOA_CACHE_DIR"] = ""

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
