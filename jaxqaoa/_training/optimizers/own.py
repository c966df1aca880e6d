"""A user's optax optimiser: checked, and probed so that a resumed run knows it."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jax.extend.core import Literal

from jaxqaoa import _checks
from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._errors import InputError, InputTypeError, Refusal
from jaxqaoa._numerics.arrays import float_type, plain_array
from jaxqaoa._objectives import probes
from jaxqaoa._records.record import Json, Probe, as_probe
from jaxqaoa._runtime import programs
from jaxqaoa._training.optimizers.adapter import (
    Loss,
    OptaxOptimizer,
    has_state,
    restored,
    storable,
    stored_like,
    update,
    updates_of,
)

_MOST_PROBED_STEPS, _MOST_SIGNED_STEPS = 2**16, 2000


def _with_slow_copy(lookahead: Any) -> Any:
    """`optax.lookahead` wants two copies of the position, so the slow one goes into the state."""

    def init(position: Any) -> tuple[Any, Any]:
        return lookahead.init(optax.LookaheadParams.init_synced(position)), position

    def step(gradient: Any, state: tuple[Any, Any], position: Any) -> tuple[Any, tuple[Any, Any]]:
        updates, inner = lookahead.update(gradient, state[0], optax.LookaheadParams(position, state[1]))
        return updates.fast, (inner, optax.apply_updates(state[1], updates.slow))

    return optax.GradientTransformation(init, step)


class OwnOptimizer(OptaxOptimizer):
    """Optimisers with the same code are equal, and so share their programs."""

    name = "own"

    def __init__(self, optimizer: Any, shapes: Shapes) -> None:
        if isinstance(optimizer, optax.MultiSteps):
            optimizer = optimizer.gradient_transformation()
        expected = "an optax optimiser, such as optax.adam(0.05)"
        _checks.instance("optimizer", optimizer, optax.GradientTransformation, expected)
        self.point = {name: x.astype(float_type()) for name, x in probes.uneven(shapes).items()}
        # Only the optimiser's own code can fail here.
        try:
            state = jax.eval_shape(optimizer.init, self.point)
            if has_state(state, optax.contrib.DifferentiallyPrivateAggregateState):
                raise InputError(
                    "optimizer needs one gradient for each example of a data set, and <C> has no examples"
                )
            if isinstance(state, optax.LookaheadState):
                optimizer = _with_slow_copy(optimizer)
            self.optimizer, (self.key, self.calls_loss) = optimizer, _key(optimizer, shapes)
        except Refusal:
            raise
        except (TypeError, ValueError) as error:
            raise (InputTypeError if isinstance(error, TypeError) else InputError)(
                f"optimizer must work with the gradient, value, grad and value_fn of angles of the shapes "
                f"{shapes}, but: {error}"
            ) from error
        searches = has_state(
            state, optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState
        )
        self.needs_target = not searches and self._needs_positive_loss()
        self.patience, self.signature = 3 if searches else None, self._signature

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnOptimizer) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def transformation(self) -> Any:
        return self.optimizer

    def settings(self, steps: int) -> Json:
        """Its first update on a fixed path, and the sums of its updates up to each power of two."""
        doublings = (min(max(steps, 1), _MOST_PROBED_STEPS) - 1).bit_length()
        probe = _Probe(self.key, 2**doublings, self.optimizer)
        sizes = np.asarray(programs.call(_updates_on_path, probe, self.point, quickly=True), float)
        return {"optimizer_probe": as_probe(np.cumsum(sizes)[2 ** np.arange(doublings + 1) - 1])}

    def _signature(self, steps: int) -> Probe:
        """The point to which the optimiser moves a single γ on a quadratic loss."""
        probe = _Probe(self.key, min(steps, _MOST_SIGNED_STEPS) + 1, self.optimizer)
        start = {name: np.ones((1,) * x.ndim, x.dtype) for name, x in self.point.items()}
        try:
            path = programs.call(_path_on_bowl, probe, start)
        except (Refusal, TypeError, ValueError):
            # Version 1 stored no run of an optimiser that needs the angles' true shapes.
            return [np.inf]
        return as_probe([path[0], np.nanmean(path)])

    def _needs_positive_loss(self) -> bool:
        """Whether the optimiser stands still or turns back where the loss is negative."""
        probe, one = _Probe(self.key, 1, self.optimizer), np.ones((), float_type())
        code = jax.make_jaxpr(_first_step)(probe, one, self.point).jaxpr
        # Most optimisers never read the value, and need not be tried.
        if not any(x is code.invars[0] for equation in code.eqns for x in equation.invars):
            return False
        below, above = (programs.call(_first_step, probe, x, self.point, is_tiny=True) for x in (-one, one))
        return bool(above != 0 and below / above <= 0)


def _first_step(probe: "_Probe", value: jax.Array, position: Any) -> jax.Array:
    loss = Loss(value, jax.grad(_bowl)(position), _bowl, _bowl)
    moved = update(probe.optimizer, loss, probe.optimizer.init(position), position)[0]
    return (moved["gamma"] - position["gamma"]).sum()


def _key(optimizer: Any, shapes: Shapes) -> tuple[Any, bool]:
    """A digest of its code, because `optax.adam(0.05)` is a new closure each time, and whether it calls the
    loss.
    """
    calls: list[None] = []

    def loss(position: Any) -> jax.Array:
        calls.append(None)
        return _bowl(position)

    point = {name: jax.ShapeDtypeStruct(shape, float_type()) for name, shape in shapes.items()}

    def code(position: Any, state: Any) -> Any:
        return optimizer.init(position), _step_on_bowl(optimizer, position, state, loss)

    with jax.disable_jit(False):
        traced = jax.jit(code).trace(point, jax.eval_shape(optimizer.init, point))
    if "callback" in (text := traced.lower().as_text()):
        return object(), bool(calls)
    digest = hashlib.sha256(text.encode())
    # JAX may pass arrays that the code closes over as arguments, and they are then not in the text.
    for array in _constants(traced.jaxpr):
        digest.update(np.asarray(plain_array(array)).tobytes())
    return digest.hexdigest(), bool(calls)


def _constants(jaxpr: Any) -> Iterator[Any]:
    yield from getattr(jaxpr, "consts", ())
    operands = [
        *(x for equation in jaxpr.eqns for x in equation.invars),
        *getattr(jaxpr, "jaxpr", jaxpr).outvars,
    ]
    yield from (x.val for x in operands if isinstance(x, Literal))
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from _constants(inner)


def _bowl(position: dict[str, jax.Array]) -> jax.Array:
    heights = (jnp.log(jnp.cosh(0.1 * x - 2)).sum() + 0.01 * (x * x).sum() for x in position.values())
    return sum(heights, jnp.zeros(()))


def _step_on_bowl(optimizer: Any, position: Any, state: Any, loss: Callable = _bowl) -> tuple[Any, Any]:
    return update(optimizer, Loss(*jax.value_and_grad(_bowl)(position), loss, loss), state, position)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Probe:
    key: Any
    steps: int
    optimizer: Any = field(compare=False)


def _path_on_bowl(probe: _Probe, start: dict[str, jax.Array]) -> jax.Array:
    def step(carry: tuple, _: None) -> tuple[tuple, jax.Array]:
        moved = _step_on_bowl(probe.optimizer, *carry)
        return moved, moved[0]["gamma"].sum()

    return lax.scan(step, (start, probe.optimizer.init(start)), length=probe.steps)[1]


def _updates_on_path(probe: _Probe, point: dict[str, jax.Array]) -> jax.Array:
    """The updates do not steer the path, because rounding would then grow from step to step.

    Its gradients have one sign, so that sums do not cancel, and sizes on both sides of the usual clips.
    """

    def step(stored: Any, number: jax.Array) -> tuple[Any, jax.Array]:
        position = {name: -jnp.exp(3 + 3 * jnp.sin(number % 7 + 4 * x)) for name, x in point.items()}
        loss = Loss(*jax.value_and_grad(_bowl)(position), _bowl, _bowl)
        updates, state = updates_of(probe.optimizer, loss, restored(probe.optimizer, stored, point), position)
        size = sum(((updates[name] * x).sum() for name, x in point.items()), jnp.zeros(()))
        return stored_like(stored, state), size

    return lax.scan(step, storable(probe.optimizer.init(point)), jnp.arange(probe.steps))[1]
