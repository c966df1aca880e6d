"""What a method answers: an offer with its estimates, or the reason for none."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.protocol.kernel import Kernel

# An error above this share of the gain, the distance of `<C>` from the offset, makes a value UNRELIABLE.
TRUSTED_ERROR = 0.02
# The phases, probabilities and costs of the outcomes in the initial state.
Levels = tuple[np.ndarray, np.ndarray, np.ndarray]


class Unsuitable(Exception):
    """The method does not apply to this request. The message says why."""


class OutOfReach(Unsuitable):
    """The method applies, but the work is too large. The message gives the estimate."""


class Entries(NamedTuple):
    """The number of entries of the angles that a padded kernel takes per term, and per qubit."""

    terms: int
    qubits: int


@dataclass(frozen=True)
class Proposal:
    """A method's offer. Work is counted in operations of about a nanosecond on one core."""

    build: Callable[[], Kernel]
    summary: str
    work: float
    point_bytes: float
    gradient_bytes: float
    table_bytes: float = 0
    # The work of planning and compiling.
    setup_work: float = 0
    # Kernels that a GPU launches for one tile.
    launches: float = 50
    # Host memory for `build`, beside the tables.
    build_bytes: float = 0
    # Points per tile. With fewer than 16, LLVM unrolls the loop over them instead of vectorising it.
    least_tile: int = 16
    most_tile: float = math.inf
    # The work of a tile on a CPU that does not depend on its size, where that matters.
    tile_work: float = 0
    # Only a padded kernel has these.
    entries: Entries | None = None
    # The devices that share one point. Bytes are then per device, which may have less `room` than its limit.
    devices: int = 1
    room: float = math.inf
    # Advice on how to make room for it, apart from raising the limit.
    remedy: str | None = None

    # For "sample", this draws shots as bits from the kernel's result at one point. Without it, the kernel's
    # own `sample` draws them.
    draw: Callable[[np.ndarray, int, np.random.Generator], np.ndarray] | None = None
    # A method that lists the outcomes anyway gives them here. The Grover mixer's scales use them.
    levels: Callable[[], Levels] | None = None
    # For "distribution": the least non-zero probability in the initial state.
    smallest_share: float = 1.0

    # The rest is for approximate methods, which may find that they are exact for this request.
    is_exact: bool = False
    # What is approximated.
    caveat: str | None = None
    # Why the values are not to be trusted at any angles, if so.
    warning: str | None = None
    # The share of the light cones that are treated as trees although they have a cycle.
    cyclic_share: float | None = None

    @property
    def memory(self) -> float:
        return self.table_bytes + self.point_bytes


def require_within(budget: float, score: float) -> None:
    if score > budget:
        raise OutOfReach("would take longer than the method chosen")


def power_of_two(exponent: float) -> float:
    return math.inf if exponent > 1000 else 2.0**exponent
