"""`<C>` with an error bar."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np


@dataclasses.dataclass(frozen=True)
class Estimate:
    """`<C>` with an error bar. It unpacks as `value, error`.

    Args:
        value: The method's best value of `<C>`.
        error: The distance within which the exact value should lie. It is 0 for an exact plan, and infinite
            if nothing is known about it.
        notes: Explanations of a large error. One of them begins with "UNRELIABLE" if the value should not be
            trusted.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> qaoa.estimate({"gamma": np.pi / 4, "beta": np.pi / 8})
    6 ± 0
    """

    value: Any
    error: Any
    notes: Sequence[str] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.value, self.error))

    def __repr__(self) -> str:
        if np.ndim(self.value) or isinstance(self.value, jax.core.Tracer):
            return f"Estimate(value={self.value}, error={self.error}, notes={list(self.notes)})"
        return "; ".join([f"{float(self.value):.10g} ± {float(self.error):.2g}", *self.notes])


jax.tree_util.register_dataclass(Estimate, ["value", "error"], ["notes"])
