"""`Plan`."""

from __future__ import annotations

from dataclasses import dataclass, field

from jaxqaoa._numerics.memory import format_bytes


@dataclass(frozen=True)
class Plan:
    """How an evaluator computes `<C>`, with estimates for one point.

    Args:
        method: The one chosen.
        reason: Why.
        work: Operations of about a nanosecond on one core.
        memory: Bytes on each device for a value, with its gradient if `memory_limit` has room for that.
        alternatives: What became of the other methods.
        exact: Whether the values are.
        cyclic_share: The share of light cones that are treated as trees and are none.
        plan_for: `"cpu"` or `"gpu"`.
        launches: Kernel launches on a GPU.
        gradient_memory: Bytes for a value with its gradient.
        caveat: Why the values are not exact.
        bond_dimension: Of belief propagation.
        warning: Why the values are UNRELIABLE, if the problem does not suit an approximate method.
        options: The method's own, with their defaults.
        devices: How many devices share one state.
        remedy: How many devices would have room for a gradient, if these have none.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> qaoa.plan.method, qaoa.plan.exact
    ('closed-form', True)
    """

    method: str
    reason: str
    work: float
    memory: float
    alternatives: dict[str, str]
    exact: bool = True
    cyclic_share: float | None = None
    plan_for: str = "cpu"
    launches: float = 0
    gradient_memory: float = 0
    caveat: str | None = None
    bond_dimension: int | None = None
    warning: str | None = None
    options: dict[str, float] = field(default_factory=dict)
    devices: int = 1
    remedy: str | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `warning`, if there is one."""
        return (self.warning,) if self.warning else ()

    def __repr__(self) -> str:
        lines = [f"method: {self.method}", f"  why: {self.reason}"]
        if not self.exact:
            lines.append(f"  APPROXIMATE: {self.caveat}")
        if self.warning:
            lines.append(f"  {self.warning}")
        on_gpu = f", in about {self.launches:,.0f} launches on a GPU" * (self.plan_for == "gpu")
        gradient = f"; a gradient needs {format_bytes(self.gradient_memory)} and does not fit"
        gradient += f"; {self.remedy}" * bool(self.remedy)
        memory = format_bytes(self.memory) + f" on each of {self.devices:,} devices" * (self.devices > 1)
        lines += [
            f"  work: about {self.work:.1e} operations a point{on_gpu}",
            f"  memory: about {memory}{gradient * (self.gradient_memory > self.memory)}",
        ]
        return "\n".join(lines + [f"  not {name}: {why}" for name, why in self.alternatives.items()])
