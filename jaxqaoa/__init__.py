"""Exact QAOA expectation values and gradients, batched in JAX.

The public names are those of `__init__.pyi`. They load on first use, so that `jaxqaoa --help` starts at once.
"""

import lazy_loader as _lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
