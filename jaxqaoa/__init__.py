"""Exact QAOA expectation values and gradients, batched in JAX.

Only the names in `__all__` are public. They load on first use, so that `jaxqaoa --help` starts at once.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "_errors": ["FormatError", "ResultExistsError", "TooLargeError"],
    "_problem.problem": ["Problem"],
    "_problem.graphs": ["independent_set", "maxcut"],
    "_problem.quadratic": ["ising", "qubo"],
    "_problem.boolean": ["labs", "maxsat", "polynomial"],
    "_formats.read": ["read"],
    "_formats.problem_json": ["write"],
    "_ansatz.state": ["ProductState"],
    "_ansatz.ansatz": ["XQAOA", "FreeAxis", "GroverMixer", "ProductMixer", "WarmStart"],
    "_methods.choose": ["Plan"],
    "_evaluation.evaluator": ["Evaluator", "compile"],
    "_structure": ["even_subhypergraph_basis", "even_subhypergraph_counts", "structural_factors"],
    "_training.objectives": ["CVaR", "Gibbs", "OptimumProbability"],
    "_training.train": ["train"],
    "_landscape.axes": ["Axis"],
    "_landscape.sweep": ["sweep"],
    "_rounding": ["Solution", "round_solution"],
    "_results.training": ["TrainResult"],
    "_results.landscape": ["Landscape"],
    "_results.load": ["load"],
    "_interop.qiskit": ["from_qiskit", "to_qasm", "to_qiskit"],
    "_interop.dimod": ["from_dimod"],
}
_MODULE_OF = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'jaxqaoa' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxqaoa.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
