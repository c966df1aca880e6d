"""optax's optimisers as recipes, and a signature by which a resumed run knows the user's own."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jax.extend.core import Literal

from jaxqaoa import _checks
from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._numerics import programs
from jaxqaoa._numerics.arrays import entry, float_type, is_key, plain_array
from jaxqaoa._training.objectives import Angles
from jaxqaoa._training.quasi_newton import with_line_search
from jaxqaoa._training.settings import LBFGS
from jaxqaoa._training.steps import Optimization, Recipe, Starts, chosen

# In natural units. Kicks last for the first four fifths of the steps, and then the rate dies away.
_RATE, _FIRST_KICK, _HOT_SHARE = 0.2, 0.2, 0.8
_LAST_MARGIN = 1e-6
_LBFGS = optax.scale_by_lbfgs(memory_size=16)


def _packed(state: Any) -> list[jax.Array]:
    return [plain_array(jnp.asarray(leaf)) for leaf in jax.tree.leaves(state)]


def _fresh(optimizer: Any, positions: Angles) -> list[jax.Array]:
    return jax.vmap(lambda position: _packed(optimizer.init(position)))(positions)


def _unpacked(optimizer: Any, memory: list, position: Angles) -> Any:
    leaves, structure = jax.tree.flatten(jax.eval_shape(optimizer.init, position))
    return jax.tree.unflatten(
        structure, [jax.random.wrap_key_data(x) if is_key(leaf) else x for x, leaf in zip(memory, leaves)]
    )


def _lbfgs_directions(memory: list, positions: Angles, gradients: Angles) -> tuple[Angles, list]:
    def of_one(memory: list, position: Angles, gradient: Angles) -> tuple[Any, list]:
        uphill, state = _LBFGS.update(gradient, _unpacked(_LBFGS, memory, position), position)
        return uphill, _packed(state)

    return jax.vmap(of_one)(memory, positions, gradients)


def lbfgs() -> Recipe:
    return with_line_search(LBFGS, functools.partial(_fresh, _LBFGS), _lbfgs_directions)


def _loss_of_one_start(task: Optimization) -> Callable[[Angles], jax.Array]:
    """The loss as optax's line searches want it. Under `vmap` it hands the kernel all starts as one batch."""

    # Inside a `jit` the kernel's constants are safe from a batched `cond`, which `custom_vmap` cannot undo.
    on_batch = jax.jit(lambda task, positions: task.losses(positions, *task.evaluate(positions)))

    @jax.custom_batching.custom_vmap
    def evaluate(task: Optimization, position: Angles) -> tuple[jax.Array, Angles]:
        return entry(on_batch(task, entry(position, None)), 0)

    @evaluate.def_vmap
    def in_batch(size: int, is_batched: list, task: Optimization, position: Angles) -> tuple[tuple, tuple]:
        positions = {
            name: x if is_batched[1][name] else jnp.broadcast_to(x, (size, *x.shape))
            for name, x in position.items()
        }
        # Under a batched `cond`, JAX hands each start its own copy of the task.
        results = on_batch(
            jax.tree.map(lambda x, copied: x[0] if copied else x, task, is_batched[0]), positions
        )
        return results, jax.tree.map(lambda _: True, results)

    @jax.custom_jvp
    def loss(task: Optimization, position: Angles) -> jax.Array:
        return evaluate(task, position)[0]

    @loss.defjvp
    def slope(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        value, gradient = evaluate(*primals)
        return value, optax.tree.vdot(gradient, tangents[1])

    return functools.partial(loss, task)


def _recipe(key: Any, optimizer: Any, kicks: Any = None, needs_target: bool = False, **traits: Any) -> Recipe:
    """`needs_target`: it takes the loss for the distance to a least value of 0, as Polyak's step does."""

    def move_one(
        task: Optimization, step: jax.Array, start: Starts, value: Any, gradient: Any, moves: Any
    ) -> tuple:
        def seen_loss(trial: Angles) -> jax.Array:
            # A start that has stopped sees a level loss, so that its line search does not hold up the others.
            return jnp.where(moves, _loss_of_one_start(task)(chosen(moves, trial, start.position)), 0)

        seen = chosen(moves, (value, gradient), optax.tree.zeros_like((value, gradient)))
        loss = Loss(seen[0], seen[1], seen_loss, lambda trial: task.objective.loss(task.angles(trial)))
        if needs_target:
            # The least loss is not known. In its place stands a target that closes in on the best so far.
            best = jnp.minimum(value, start.best_loss)
            margin = (1 + jnp.abs(best)) * _LAST_MARGIN ** (step / jnp.maximum(task.last, 1))
            loss = loss._replace(value=(value - best + margin).astype(value.dtype))
        moved, state = update(
            optimizer, loss, _unpacked(optimizer, start.memory, start.position), start.position
        )
        return moved if kicks is None else _kicked(moved, kicks(step), start.seeds, step), _packed(state)

    def move(task: Optimization, step: jax.Array, *by_start: Any) -> tuple:
        return jax.vmap(functools.partial(move_one, task, step))(*by_start)

    return Recipe(key, functools.partial(_fresh, optimizer), move, **traits)


def _kicked(position: Angles, size: jax.Array, seeds: Any, step: jax.Array) -> Angles:
    key = jax.random.fold_in(jax.random.wrap_key_data(seeds, impl="threefry2x32"), step)
    return {
        name: x + size * jax.random.uniform(own, x.shape, jnp.float32, -1, 1).astype(x.dtype)
        for own, (name, x) in zip(jax.random.split(key, len(position)), position.items())
    }


def annealed(steps: int) -> Recipe:
    """Adam under random kicks that die away. With an angle a term there are many poor local optima."""
    hot = max(1, int(_HOT_SHARE * steps))
    adam = optax.adam(
        optax.exponential_decay(_RATE, max(1, steps - hot), 1e-3, transition_begin=hot), b2=0.99
    )
    return _recipe(("annealed", steps), adam, optax.linear_schedule(_FIRST_KICK, 0.0, hot), least_steps=hot)


def _with_slow_copy(lookahead: Any) -> Any:
    """`optax.lookahead` wants two copies of the position, so the slow one goes into the state."""

    def init(position: Any) -> tuple[Any, Any]:
        return lookahead.init(optax.LookaheadParams.init_synced(position)), position

    def step(gradient: Any, state: tuple[Any, Any], position: Any) -> tuple[Any, tuple[Any, Any]]:
        updates, inner = lookahead.update(gradient, state[0], optax.LookaheadParams(position, state[1]))
        return updates.fast, (inner, optax.apply_updates(state[1], updates.slow))

    return optax.GradientTransformation(init, step)


def _has(state: Any, *kinds: type) -> bool:
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, kinds))
    return any(isinstance(part, kinds) for part in parts)


class OwnOptimizer:
    """A user's optimiser, checked."""

    def __init__(self, optimizer: Any, shapes: Shapes) -> None:
        if isinstance(optimizer, optax.MultiSteps):
            optimizer = optimizer.gradient_transformation()
        expected = "an optax optimiser, such as optax.adam(0.05)"
        _checks.instance("optimizer", optimizer, optax.GradientTransformation, expected)
        self.point = {name: np.ones((1,) * len(shape), float_type()) for name, shape in shapes.items()}
        state = jax.eval_shape(optimizer.init, self.point)
        if _has(state, optax.contrib.DifferentiallyPrivateAggregateState):
            raise ValueError(
                "optimizer needs one gradient for each example of a data set, and <C> has no examples"
            )
        self.optimizer = _with_slow_copy(optimizer) if isinstance(state, optax.LookaheadState) else optimizer
        try:
            self.key, calls_loss = _key(self.optimizer, shapes)
        except TypeError as error:
            raise TypeError(
                f"optimizer must do with the gradient, the angles, value, grad and value_fn, but: {error}"
            ) from error
        searches = _has(state, optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState)
        needs_target = not searches and self._needs_positive_loss()
        self.recipe = _recipe(
            self.key,
            self.optimizer,
            None,
            needs_target,
            patience=3 if searches else None,
            calls_loss=calls_loss,
        )

    def signature(self, steps: int) -> str:
        """Where the optimiser goes on a fixed bowl."""
        probe = _Probe(self.key, min(steps, 2000) + 1, self.optimizer)
        path = programs.call(_path_on_bowl, probe, self.point)
        return f"own, with the signature {float(path[0]):.5g} {float(np.nanmean(path)):.5g}"

    def _needs_positive_loss(self) -> bool:
        """Whether the optimiser stands still or turns back where the loss is negative."""
        probe, one = _Probe(self.key, 1, self.optimizer), np.ones((), float_type())
        code = jax.make_jaxpr(_first_step)(probe, one, self.point).jaxpr
        # Most optimisers never read the value, and need not be tried.
        if not any(x is code.invars[0] for equation in code.eqns for x in equation.invars):
            return False
        below, above = (programs.call(_first_step, probe, x, self.point, effort="least") for x in (-one, one))
        return bool(above != 0 and below / above <= 0)


def _first_step(probe: "_Probe", value: jax.Array, position: Any) -> jax.Array:
    loss = Loss(value, jax.grad(_bowl)(position), _bowl, _bowl)
    moved = update(probe.optimizer, loss, probe.optimizer.init(position), position)[0]
    return (moved["gamma"] - position["gamma"]).sum()


def _key(optimizer: Any, shapes: Shapes) -> tuple[Any, bool]:
    """A digest of its code, as `optax.adam(0.05)` is a new closure each time; and if it calls the loss."""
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


class Loss(NamedTuple):
    """What an optimiser may ask about the loss of one start."""

    value: jax.Array
    gradient: Any
    # Of the position. The first is the quicker, and only the second has second derivatives.
    function: Callable
    smooth_function: Callable


def update(optimizer: Any, loss: Loss, state: Any, position: Any) -> tuple[Any, Any]:
    """One step of any optax transformation: the new position and state."""
    extras: dict[str, Any] = {"value": loss.value, "grad": loss.gradient, "value_fn": loss.function}
    if isinstance(state, optax.contrib.SAMState):
        extras = {"grad_fn": lambda trial, _: jax.grad(loss.function)(trial)}
    elif _has(state, optax.contrib.SophiaState, optax.contrib.HutchinsonState):
        extras["obj_fn"] = loss.smooth_function
    step = optax.with_extra_args_support(optimizer).update
    updates, new_state = step(loss.gradient, state, position, **extras)
    return optax.apply_updates(position, updates), new_state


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
