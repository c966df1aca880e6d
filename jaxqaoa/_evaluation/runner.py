"""Runs one kernel over a batch, with derivatives taken inside each tile."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._ansatz.schedules import SCHEDULED, Layers
from jaxqaoa._errors import TooLargeError
from jaxqaoa._evaluation.derivatives import Inputs, differentiable_scalars
from jaxqaoa._evaluation.weights import BOTH_WEIGHTS, pulled_back, with_term_angles
from jaxqaoa._methods.protocol.kernel import PARAMETER, Angles, ErrorBar, Kernel, angles_of, read
from jaxqaoa._methods.protocol.readouts import Readout, Statistic
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import Table, float_type, pytree, static
from jaxqaoa._runtime.batch import Batch, Shape
from jaxqaoa._runtime.running import at_one_point, begin_compiling, map_points
from jaxqaoa._runtime.schedule import Tiling
from jaxqaoa._runtime.stages import Run

# Up to this many probabilities, the program that reads them is not worth optimising.
_FEW_PROBABILITIES = 2**14


@pytree
class Runner:
    """Angles are checked arrays `(*batch, *shape)`, and may come with a parameter or weights.

    Results are NumPy's or JAX's, as `map_points` gives them.
    """

    kernel: Any
    readout: Readout
    # The shapes of the angles as the kernel takes them, with their padding.
    shapes: tuple[tuple[str, Shape], ...] = static()
    # One tiling for values, one for gradients, and one for several β if those share work and fit.
    tilings: tuple[Tiling, ...] = static()
    # Why a gradient does not fit, if so.
    refusal: str | None = static()
    # With a schedule, the angles and the gradients are those of its parameters.
    layers: Layers | None = static()

    @property
    def tiling(self) -> Tiling:
        return self.tilings[0]

    @property
    def gradient_tiling(self) -> Tiling:
        return self.tilings[1]

    @property
    def betas_tiling(self) -> Tiling | None:
        return self.tilings[2] if len(self.tilings) > 2 else None

    @property
    def angle_shapes(self) -> Shapes:
        return dict(self.shapes) | (self.layers.shapes if self.layers else {})

    def _reading(self, **changes: Any) -> "Runner":
        return dataclasses.replace(self, readout=dataclasses.replace(self.readout, **changes))

    def with_statistic(self, statistic: Statistic) -> "Runner":
        """From a runner of the distribution, makes a runner of a statistic."""
        return self._reading(costs=self.kernel.costs, statistic=statistic)

    def without_offset(self) -> "Runner":
        """A runner for comparing values, whose differences a large offset would round away."""
        return self._reading(offset=np.zeros(self.readout.offset.shape, self.readout.offset.dtype))

    def scalars(self, inputs: Inputs) -> jax.Array:
        return differentiable_scalars(self, inputs)

    def plain_scalars(self, inputs: Inputs) -> jax.Array:
        return self.map(values_in_tile, (self.kernel, self.readout), inputs, self.tiling, ((),))

    def scalars_and_gradients(self, inputs: Inputs, by_weights: bool = False) -> tuple[jax.Array, Angles]:
        function, skipped = (all_gradients_in_tile, ()) if by_weights else (gradients_in_tile, BOTH_WEIGHTS)
        return self.map_gradients(function, (self.kernel, self.readout), inputs, (), skipped)

    def like_gradient(self, name: str, tangent: jax.Array) -> jax.Array:
        return tangent

    def vectors(self, angles: Inputs, length: int | None) -> jax.Array:
        """The kernel's own `(*batch, length)`. Without a length, any padding stays."""
        shape = None if length is None else (length,)
        return self.map(values_in_tile, (self.kernel, None), angles, self.tiling, (shape,))

    def error_bar(self, point: Inputs) -> ErrorBar:
        return self._at_one_point(lambda run, kernel, tile: kernel.error_bar(run, tile), point)

    def sample(self, point: Inputs, shots: int, rng: np.random.Generator) -> np.ndarray:
        return self._at_one_point(lambda run, kernel, tile: kernel.sample(run, tile, shots, rng), point)

    def _at_one_point(self, function: Callable, point: Inputs) -> Any:
        on_host: dict[str, Table] = {name: np.asarray(x) for name, x in point.items()}
        return at_one_point(function, self.kernel, Batch(on_host, self.shapes, (), self.layers))

    def begin_compiling_gradients(self, point: Inputs) -> None:
        if not self.refusal:
            batch = Batch(dict(point), self._shapes_of(point), (), self.layers)
            begin_compiling(gradients_in_tile, (self.kernel, self.readout), batch, self.gradient_tiling)

    def over_betas(self, angles: Mapping[str, np.ndarray], betas: np.ndarray, is_tiny: bool) -> jax.Array:
        """`(*batch, len(betas))`, with all of β set to each value in turn."""
        if self.betas_tiling is not None:
            plan = _OverBetas(self.kernel, self.readout, betas.astype(float_type()), is_tiny)
            tiling = dataclasses.replace(self.betas_tiling, is_staged=True)
            return self.map(_betas_in_tile, plan, angles, tiling, (betas.shape,))
        points = {name: np.expand_dims(angles[name], -1 - len(shape)) for name, shape in self.shapes}
        every_entry = np.ones(angles["beta"].shape[-len(self.angle_shapes["beta"]) :])
        return self.scalars(points | {"beta": np.multiply.outer(betas, every_entry)})

    def map(
        self,
        function: Callable,
        plan: Any,
        inputs: Inputs,
        tiling: Tiling,
        outputs: tuple[Shape | None, ...],
        paired: Shape = (),
    ) -> Any:
        """The angles of one point begin with the `paired` axes."""
        batch = Batch(dict(inputs), self._shapes_of(inputs, paired), outputs, self.layers)
        count = math.prod(batch.shape)
        if (
            size := 2 * count * sum(math.prod(shape or ()) for shape in outputs) * float_type().itemsize
        ) > 2**26:
            memory.require_room(
                f"the results for {count:,} points", size, memory.device_memory(), "split the batch"
            )
        return map_points(function, plan, batch, tiling)

    def map_gradients(
        self,
        function: Callable,
        plan: Any,
        inputs: Inputs,
        leading: Shape,
        skipped: tuple[str, ...] = (),
        paired: Shape = (),
    ) -> Any:
        """Maps a function that gives values of the `leading` shape, and all but the `skipped` gradients."""
        if self.refusal:
            raise TooLargeError(self.refusal)
        shapes = {
            name: inputs[name].shape[inputs[name].ndim - len(x) :] for name, x in self._shapes_of(inputs)
        }
        shapes |= dict.fromkeys(SCHEDULED, (self.layers.depth,)) if self.layers else {}
        outputs = leading, *(leading + shapes[name] for name in sorted(shapes) if name not in skipped)
        values, gradients = self.map(function, plan, inputs, self.gradient_tiling, outputs, paired)
        return values, self.layers.pulled_back(gradients) if self.layers else gradients

    def _shapes_of(self, inputs: Inputs, paired: Shape = ()) -> tuple[tuple[str, Shape], ...]:
        shapes = tuple((name, paired + shape) for name, shape in self.shapes) if paired else self.shapes
        return shapes + ((PARAMETER, ()),) * (PARAMETER in inputs)


def values_in_tile(run: Run, plan: tuple[Kernel, Readout | None], inputs: Angles) -> jax.Array:
    kernel, readout = plan
    if readout is None or readout.costs is None:
        return kernel.values(run, readout, with_term_angles(run, inputs))
    # All statistics share the programs of the distribution.
    probabilities, parameter = kernel.values(run, None, angles_of(inputs)), {PARAMETER: inputs[PARAMETER]}
    return run(
        read,
        readout,
        probabilities,
        parameter,
        quickly=run.is_brief,
        is_tiny=probabilities.size <= _FEW_PROBABILITIES,
    )


def all_gradients_in_tile(run: Run, plan: tuple[Kernel, Readout], inputs: Angles) -> tuple[jax.Array, Angles]:
    values, gradients = plan[0].gradients(run, plan[1], with_term_angles(run, inputs))
    return values, pulled_back(run, inputs, gradients)


def gradients_in_tile(run: Run, plan: tuple[Kernel, Readout], inputs: Angles) -> tuple[jax.Array, Angles]:
    """Leaves out the gradients in the weights, which would take far more memory than the rest."""
    values, gradients = all_gradients_in_tile(run, plan, inputs)
    return values, {name: x for name, x in gradients.items() if name not in BOTH_WEIGHTS}


@pytree
class _OverBetas:
    kernel: Kernel
    readout: Readout
    betas: Table
    # Whether the whole scan takes far less time than optimising its program would.
    is_tiny: bool = static()

    def over_betas(self, angles: Angles) -> jax.Array:
        def at(beta: Table) -> jax.Array:
            return self.readout(self.kernel(angles | {"beta": jnp.full_like(angles["beta"], beta)}), angles)

        return jax.vmap(at)(self.betas)


def _betas_in_tile(run: Run, plan: _OverBetas, angles: Angles) -> jax.Array:
    return run(_OverBetas.over_betas, plan, angles, quickly=run.is_brief, is_tiny=plan.is_tiny)
