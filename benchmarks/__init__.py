"""Benchmarks, all in float64. `python -m benchmarks --help` lists them."""

import os

os.environ["JAX_ENABLE_X64"] = "1"
