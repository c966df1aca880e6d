"""`Plan`."""

from __future__ import annotations

from dataclasses import dataclass, field

from jaxqaoa._numerics.memory import format_bytes


@dataclass(frozen=True)
class Plan:
    """How an evaluator computes `<C>`, with estimates for one point.

    Args:
        method: The name of the method that was chosen.
        reason: Why it was chosen.
        work: The number of operations per point. One operation takes about a nanosecond on one core.
        memory: The bytes that each device needs for a value. They include its gradient if `memory_limit` has
            room for that.
        alternatives: For each other method, its estimate or the reason why it does not apply.
        exact: Whether the values are exact.
        cyclic_share: The share of the light cones that are treated as trees although they have a cycle.
        plan_for: The kind of device that the plan suits, `"cpu"` or `"gpu"`.
        launches: The number of kernel launches on a GPU.
        gradient_memory: The bytes that each device needs for a value and its gradient.
        caveat: Why the values are not exact, if they are not.
        bond_dimension: The bond dimension, if the method is belief propagation.
        warning: Why the values are UNRELIABLE, if the problem does not suit an approximate method.
        options: The options of the method, including their defaults.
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
        """A tuple that holds the `warning`, if there is one."""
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
            f"  work: about {self.work:.1e} operations per point{on_gpu}",
            f"  memory: about {memory}{gradient * (self.gradient_memory > self.memory)}",
        ]
        return "\n".join(lines + [f"  not {name}: {why}" for name, why in self.alternatives.items()])
