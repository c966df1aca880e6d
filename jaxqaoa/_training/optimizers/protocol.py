"""What the training loop knows of an optimiser.

An optimiser moves all starts at once: every array has one row per start. It sees positions, which are the
angles in their natural units, and a loss of order one, which it lowers.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxqaoa._numerics.arrays import Table, library_of
from jaxqaoa._records.record import Json, Probe

Position = dict[str, Any]


class Evaluation(NamedTuple):
    """What is known at the current position."""

    loss: Table
    # None unless the optimiser `needs_gradient`.
    gradient: Any
    # The least loss before this one.
    best_loss: Table
    # The loop keeps the old position and state of a start that does not move.
    is_moving: Table
    # Two words of 32 bits per start, which stay the same at every step.
    seeds: Any
    # The number of this step, and of the last one.
    number: Any
    last: Any
    # Functions of one start's position, for an optimiser that `calls_loss`. Only the slower has second
    # derivatives.
    loss_at: Callable[[Position], jax.Array]
    smooth_loss_at: Callable[[Position], jax.Array]


class Optimizer:
    """Each is a frozen dataclass of its options. Equal ones share their programs."""

    # Results store it, and a checkpoint resumes only under the same one.
    name: str
    needs_gradient = True
    default_steps = 300
    # Whether it usually converges in a few dozen steps. A short trial then chooses its starts.
    converges_quickly = False
    # Whether it stops once the slope is a small share of the loss, without the last digits.
    is_rough = False
    # A start has converged after this many steps without gain. Only line searches can be judged so.
    patience: int | None = None
    # Whether it evaluates the loss by itself, and so needs the kernel in its program.
    calls_loss = False
    # Whether it also takes NumPy's arrays, and then needs no program.
    runs_on_host = False
    # Whether the position may have spare entries of gradient zero, so that problems share its program.
    takes_padding = False
    # For checkpoints of version 1: `Settings.optimizer_signature`, from the number of steps.
    signature: Callable[[int], Probe] | None = None

    def init(self, position: Position) -> Any:
        """The state: a `NamedTuple` of arrays, or of pytrees of them. Checkpoints store it by its names."""
        raise NotImplementedError

    def step(self, state: Any, position: Position, seen: Evaluation) -> tuple[Position, Any]:
        """The next position to evaluate, and the new state."""
        raise NotImplementedError

    def has_converged(self, state: Any) -> Any:
        """Whether each start has converged, by the optimiser's own test. The loop also tests the gradient."""
        return False

    @property
    def least_steps(self) -> int:
        """No start converges sooner."""
        return 0

    def settings(self, steps: int) -> Json:
        """What a resumed run compares beside the name, if the user chose this optimiser."""
        options: Json = dataclasses.asdict(self) if dataclasses.is_dataclass(self) else {}
        return {"optimizer_options": options} if options else {}


def by_start(values: Table, like: Table) -> Any:
    """One number per start, shaped to broadcast against an array with a row per start."""
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def chosen(condition: Any, new: Any, old: Any) -> Any:
    """For each start, its rows of one pytree or of the other."""
    library = library_of(condition)
    if library is np and not condition.any():
        return old
    if library is np and condition.all():
        return jax.tree.map(lambda x, y: x.astype(y.dtype, copy=False), new, old)
    return jax.tree.map(
        lambda x, y: library.where(by_start(condition, y), x, y).astype(y.dtype, copy=False), new, old
    )


def flat(position: Position) -> Any:
    """`(starts, angles)`."""
    rows = [position[name].reshape(len(position[name]), -1) for name in sorted(position)]
    return library_of(rows).concatenate(rows, 1)
