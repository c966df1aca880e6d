"""The arguments of `train`, checked, and their defaults."""

import math
from dataclasses import dataclass, field
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.source import Source
from jaxqaoa._numerics import memory
from jaxqaoa._records.record import Json, digest
from jaxqaoa._results.resuming import DEFAULTED
from jaxqaoa._training import scan
from jaxqaoa._training import starts as starting
from jaxqaoa._training.optimizers.defaults import default_optimizer
from jaxqaoa._training.optimizers.protocol import Optimizer

SCAN = "scan"
# Copies of the angles that a start holds: L-BFGS alone keeps 32.
_COPIES_A_START = 64


@dataclass(frozen=True)
class Options:
    optimizer: Any = None
    starts: int | None = None
    steps: int | None = None
    seed: int = 0
    initial: Any = None
    objective: Any = None
    gamma_range: Any = None
    title: str | None = None
    trajectory: bool = False
    # In a depth study, the result at the depth before. It takes the place of `initial`.
    previous: Any = None
    # The user's optimiser as it was traced for each shape of angles. An ensemble's problems share this.
    traced: dict[tuple, Optimizer] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        for name, least in (("starts", 1), ("steps", 0), ("seed", 0)):
            if getattr(self, name) is not None or name == "seed":
                object.__setattr__(self, name, _checks.integer(name, getattr(self, name), least))
        object.__setattr__(self, "trajectory", _checks.flag("trajectory", self.trajectory))
        if self.gamma_range is not None:
            ends = _checks.real_array("gamma_range", self.gamma_range)
            if ends.shape != (2,) or ends[0] >= ends[1]:
                raise InputError(
                    f"gamma_range must be (low, high) with low < high, got {_checks.brief(self.gamma_range)}"
                )
            object.__setattr__(self, "gamma_range", tuple(ends.tolist()))

    @property
    def left_open(self) -> set[str]:
        return {name for name in DEFAULTED if getattr(self, name) is None}

    @property
    def used_flags(self) -> Json:
        """A setting that is not used is not stored."""
        return {"trajectory": True} if self.trajectory else {}

    def optimizer_for(self, shapes: Shapes) -> Optimizer | None:
        """The user's, checked."""
        if self.optimizer is None or isinstance(self.optimizer, Optimizer):
            return self.optimizer
        # It loads optax, which the scan and BFGS do without.
        from jaxqaoa._training.optimizers.own import OwnOptimizer

        if (key := tuple(shapes.items())) not in self.traced:
            self.traced[key] = OwnOptimizer(self.optimizer, shapes)
        return self.traced[key]


def settings_of(source: Source, options: Options, objective: str, given: starting.Points | None) -> Json:
    """All that decides the result, apart from the circuit."""
    supplied = None if given is None else len(given["gamma"])
    # In a depth study, one more start takes the optimum of a smoother objective.
    spare = options.previous is not None and objective == "optimum-probability"
    count = options.starts or (supplied and supplied + spare) or starting.default_count(source)
    if supplied not in (None, 1, count) and options.previous is None:
        raise InputError(f"initial must hold one point or one for each of the {count} starts, got {supplied}")
    if options.gamma_range and not scan.applies(source):
        raise InputError(
            f"gamma_range needs depth 1 with one gamma and one beta, got {source.circuit.ansatz}"
        )
    chosen = options.optimizer_for(source.shapes)
    optimizer = chosen or default_optimizer(source.circuit, given is not None, options.steps)
    is_scan = chosen is None and given is None and scan.solves(source, objective)
    steps = optimizer.default_steps if options.steps is None else options.steps
    copies = _COPIES_A_START + 4 * (steps + 1) * options.trajectory
    size = 8 * count * (copies * sum(map(math.prod, source.shapes.values())) + 4 * steps + 4)
    memory.require_room(
        f"{count:,} starts of {steps:,} steps" + " with their trajectories" * options.trajectory,
        size,
        memory.host_memory() / 2,
        "ask for fewer",
    )
    return {
        "optimizer": SCAN if is_scan else optimizer.name,
        "objective": objective,
        "starts": count,
        "steps": steps,
        "seed": options.seed,
        "initial": given and digest(*given.values()),
        "gamma_range": options.gamma_range,
    } | options.used_flags
