"""Lays a product-mixer circuit out over devices, and says how many it needs."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import rotations_of
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.statevector.blocks import Matrix
from jaxqaoa._methods.statevector.product import ProductEvolution
from jaxqaoa._methods.statevector.product_plan import (
    circuit_term_angles,
    initial_factors,
    keeps_half,
    stage_layout,
)
from jaxqaoa._methods.statevector.rates import (
    COMPILING_A_SPLIT_STATE,
    EXCHANGED_AMPLITUDE,
    PHASE_AMPLITUDE,
    ROTATED_AMPLITUDE,
)
from jaxqaoa._methods.statevector.split.constraints import Constraints
from jaxqaoa._methods.statevector.split.evolution import SplitEvolution
from jaxqaoa._methods.statevector.split.kernel import SplitStateVector
from jaxqaoa._methods.statevector.split.statistics import Cost
from jaxqaoa._methods.statevector.split.walsh import WalshDiagonal
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._numerics.memory import format_bytes, round_down
from jaxqaoa._problem import diagonal
from jaxqaoa._problem.constraints import Row
from jaxqaoa._problem.feasibility import penalized_rows
from jaxqaoa._runtime import hosts
from jaxqaoa._runtime.group import Group

# A CPU's block fits its cache. A GPU's block takes far longer than a launch, and far less than its memory.
_CPU_COLUMNS, _GPU_AMPLITUDES = 16, 2**23
# With fewer blocks per device, those that are being worked on would take more memory than the state.
_LEAST_BLOCKS = 32
# This many blocks are in memory beside a state, while it evolves or is measured.
_SCRATCH_BLOCKS = 8
_FEW_LEVELS, _MOST_LEVELS = 2**9, 2**20


class SplitPlanner:
    def __init__(self, request: Request, devices: int) -> None:
        """For the largest power of two that is at most `devices`."""
        self.request, self.available, count = request, devices, request.qubit_count
        self.is_halved, self.itemsize = keeps_half(request), float_type().itemsize
        self.turns_about_z, self.stages_a_layer = stage_layout(request)
        rows, columns = 2 ** (count - count // 2), 2 ** (count // 2 - self.is_halved)
        self.devices = min(round_down(devices), columns)
        width = _GPU_AMPLITUDES // rows if request.target.is_gpu else _CPU_COLUMNS
        width = max(min(width, columns // self.devices // _LEAST_BLOCKS), 1)
        self.matrix = Matrix(count, self.is_halved, width, request.target.is_gpu)
        self.own_amplitudes = rows * columns // self.devices

    @functools.cached_property
    def _scale(self) -> diagonal.Scale:
        return diagonal.Scale.of(self.request.weights)

    @property
    def _listed_levels(self) -> int:
        """The sums that whole weights can have; zero if they are too many to list."""
        if self.request.quantity != "distribution" or self._scale.tolerance:
            return 0
        count = 2 * int(np.abs(self._scale.multiples).sum()) + 1
        return count * (count <= np.clip(self.own_amplitudes // 16, _FEW_LEVELS, _MOST_LEVELS))

    def _evolution(self, group: Group) -> SplitEvolution:
        request, circuit = self.request, self.request.product
        theta = circuit_term_angles(request)
        singles = 1 << np.arange(request.qubit_count * self.turns_about_z)
        phase: Any = WalshDiagonal.of(self.matrix, np.append(diagonal.masks_of(circuit.terms), singles))
        initial = initial_factors(request, self.matrix)
        return SplitEvolution(
            ProductEvolution(initial, rotations_of(request), phase, theta, self.matrix, self.stages_a_layer),
            group,
        )

    def _constraints(self) -> Constraints:
        (rows, columns), found = self.matrix.states(1), []
        for row in self._penalized_rows:
            added, used = ((x[..., None] >> row.qubits & 1) @ row.multiples for x in (rows, columns))
            own = np.array([row.low, row.high])
            bounds = np.array([own, row.multiples.sum() - own[::-1]])[: 1 + self.is_halved]
            found.append((added, bounds[:, :, None, None] - used))
        added, bounds = map(np.array, zip(*found))
        return Constraints.of(added[..., None], *bounds.transpose(2, 3, 1, 0, 4)[..., None, :])

    @functools.cached_property
    def _penalized_rows(self) -> list[Row]:
        return penalized_rows(self.request.circuit.problem) if self.request.quantity == "feasibility" else []

    def kernel(self, devices: Sequence[Any]) -> SplitStateVector:
        request, quantity, group = self.request, self.request.quantity, Group.of(devices)
        if group.mesh is not None and group.mesh.is_multi_process:
            hosts.require_same_plan(
                (self.matrix, quantity, self.itemsize, request.circuit.problem.fingerprint)
            )
        kernel = functools.partial(SplitStateVector, self._evolution(group), quantity, self._float64_refusal)
        if quantity == "sample":
            return kernel()
        if quantity == "feasibility":
            return kernel(constraints=self._constraints())
        observed = request.terms.select(request.observed)
        terms = WalshDiagonal.of(self.matrix, diagonal.masks_of(observed))
        if quantity == "expectation":
            return kernel(terms, request.weights[request.observed, None])
        if quantity != "distribution":
            # An odd term has the mean zero in a state that flipping all spins leaves as it is.
            return kernel(terms, 1.0 - (self.is_halved & (observed.orders[:, None] % 2 == 1)))
        if self._listed_levels:
            return kernel(terms, self._scale.multiples[request.observed, None]).with_levels(self._scale.unit)
        return kernel(terms, cost=Cost.of(request.weights[request.observed]))

    def bytes(self, itemsize: int) -> tuple[float, float, float]:
        """On each device: for a value, for a value with its gradient, and of those the tables."""
        request, matrix = self.request, self.matrix
        terms = len(request.circuit.terms) + request.qubit_count
        stages = request.circuit.depth * self.stages_a_layer
        tables = matrix.rows * (12 * itemsize + 40 * len(self._penalized_rows))
        tables += 32 * terms + 12 * self._listed_levels
        numbers = 2 * self.own_amplitudes + 2 * _SCRATCH_BLOCKS * matrix.rows * matrix.columns
        numbers += 4 * terms * (matrix.columns + stages) + 12 * sum(4**bits for bits in matrix.gate_bits)
        numbers += 4 * (self._listed_levels or 1024 * (request.quantity == "distribution"))
        point = itemsize * numbers + 4096
        return (
            tables + point,
            tables + point * (2 if request.is_scalar else stages + request.qubit_count),
            tables,
        )

    @property
    def _float64_refusal(self) -> str | None:
        """For a plan in float32, if float64 has no room for all that the plan has room for."""
        limit, (value, gradient, _) = self.request.memory_limit, self.bytes(8)
        needed = gradient if self.bytes(self.itemsize)[1] <= limit else value
        if self.itemsize == 4 and needed > limit:
            return "this state was planned in float32, and does not fit in float64; compile it again"
        return None

    @property
    def _summary(self) -> str:
        summary = (
            f"2^{self.request.qubit_count} amplitudes" + ", of which symmetry saves half" * self.is_halved
        )
        summary += ", in float32" * (self.itemsize == 4)
        if self.available == 1:
            return f"{summary}, updated in place"
        if self.devices == self.available:
            return f"{summary}, split over {self.devices:,} devices"
        return (
            f"{summary}, split over {self.devices:,} of the {self.available:,} devices, which is the largest "
            "power of two that fits"
        )

    def proposal(self, devices: Sequence[Any]) -> Proposal:
        """`devices` are those that it may take, in the order of preference."""
        request, matrix, count = self.request, self.matrix, self.request.qubit_count
        stages, (value, gradient, tables) = (
            request.circuit.depth * self.stages_a_layer,
            self.bytes(self.itemsize),
        )
        stage_work = 2 * (PHASE_AMPLITUDE + ROTATED_AMPLITUDE * count) + EXCHANGED_AMPLITUDE
        return Proposal(
            functools.partial(self.kernel, devices[: self.devices]),
            self._summary,
            work=(stages + 1) * (self.devices * self.own_amplitudes * stage_work + rates.SMALL_STEP),
            point_bytes=value - tables,
            gradient_bytes=gradient - tables,
            table_bytes=tables,
            setup_work=COMPILING_A_SPLIT_STATE,
            launches=(stages + 1) * matrix.blocks // self.devices * 6 * (len(matrix.gate_bits) + 6),
            least_tile=1,
            most_tile=1,
            devices=self.devices,
        )


def devices_needed(request: Request) -> str:
    """A remark on the fewest devices that hold a value, and a value with its gradient."""
    fewest, limit = [math.inf, math.inf], request.memory_limit
    for power in reversed(range(request.qubit_count // 2 + 1)):
        planner = SplitPlanner(request, 2**power)
        fits = (x <= limit for x in planner.bytes(planner.itemsize))
        fewest = [planner.devices if has_room else x for x, has_room in zip(fewest, fits)]
    value, gradient = fewest
    if value == math.inf:
        return f"no number of devices of {format_bytes(limit)} would do"
    remark = f"{value:,} device{'s' * (value > 1)} of {format_bytes(limit)} would do"
    return (
        remark
        if gradient in (value, math.inf) or not request.is_scalar
        else f"{remark}, or {gradient:,} for gradients"
    )
