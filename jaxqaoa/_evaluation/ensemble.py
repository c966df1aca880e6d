"""Many problems under one ansatz. Those of one shape are a batch axis of one kernel."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, overload

import jax
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import Shapes, batch_of, check_angles
from jaxqaoa._ansatz.ansatz import Ansatz, require_ansatz
from jaxqaoa._ansatz.noise import Noise
from jaxqaoa._ansatz.stored import angles_for, at_depth, is_study, matched
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._evaluation.derivatives import differentiable_scalars
from jaxqaoa._evaluation.evaluator import Evaluator, compile, read_out
from jaxqaoa._evaluation.members import Member, Members
from jaxqaoa._evaluation.spec import Limits, method_named
from jaxqaoa._evaluation.stack import Stacks
from jaxqaoa._methods.protocol import readouts
from jaxqaoa._numerics.arrays import Table, is_traced, library_of, on_device, stack
from jaxqaoa._numerics.failures import attempt, explaining_lack_of_memory
from jaxqaoa._problem.problem import Problem, require_problem
from jaxqaoa._progress import Bar
from jaxqaoa._results.result import Result


@jax.tree_util.register_pytree_node_class
class Ensemble(Sequence[Evaluator]):
    """A sequence of evaluators, which `jq.compile_all` returns.

    It is a pytree, and its methods work under `jit`, `vmap`, `grad` and `hessian`. If a problem was refused,
    using it raises the error of that refusal.

    >>> rings = jq.compile_all([jq.maxcut(nx.cycle_graph(n)) for n in (6, 8)], jq.ProductMixer())
    >>> rings, len(rings[1].problem.variables)
    (Ensemble(2 problems, ProductMixer(depth=1)), 8)
    >>> own = {"gamma": [[0.0], [np.pi / 4]], "beta": np.pi / 8}
    >>> np.round(np.asarray(rings.expectation(own, paired=True)), 9).tolist()
    [3.0, 6.0]
    """

    def __init__(self, _members: Any, _stacks: Any = None, _serial: Any = None) -> None:
        self._members: Members = _members if isinstance(_members, Members) else Members(_members)
        self._stacks: Stacks | None = _stacks
        self._serial: Table | None = _serial

    def __len__(self) -> int:
        return len(self._members.each)

    @overload
    def __getitem__(self, index: int) -> Evaluator: ...
    @overload
    def __getitem__(self, index: slice) -> Ensemble: ...
    def __getitem__(self, index: int | slice) -> Evaluator | Ensemble:
        if is_traced((self._serial, index)):
            raise InputTypeError(
                "an ensemble cannot be indexed while it or the index is traced; take its evaluator outside "
                "the transformation, or evaluate all problems, with paired=True if each has its own angles"
            )
        members = self._host().each
        return Ensemble(members[index]) if isinstance(index, slice) else members[index].evaluator

    @property
    def angle_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of angles that all problems share."""
        return self._members.angle_shapes()

    @explaining_lack_of_memory
    def expectation(self, angles: Mapping[str, ArrayLike] | Result, *, paired: bool = False) -> jax.Array:
        """Computes `<C>` for every problem at every point.

        Args:
            angles: The same as for an evaluator, or an `EnsembleResult`, which gives each problem its own
                point.
            paired: Whether the last batch axis of the angles counts the problems. Each problem is then
                evaluated only at its own angles.

        Returns:
            An array of shape `(*batch, problems)`.
        """
        if is_study(angles):
            return self._one_by_one(Evaluator.expectation, angles)
        return on_device(differentiable_scalars(*self._prepared(self.tree_flatten()[0][0], angles, paired)))

    @explaining_lack_of_memory
    def value_and_grad(
        self, angles: Mapping[str, ArrayLike] | Result, *, paired: bool = False
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """Computes `<C>` and its gradient for every problem at every point.

        Args:
            angles: As in `expectation`.
            paired: As in `expectation`.

        Returns:
            The values, and a dict of gradients of shape `(*batch, problems, *shape)`.
        """
        if is_study(angles):
            return self._one_by_one(Evaluator.value_and_grad, angles)
        stacks, checked = self._prepared(self.tree_flatten()[0][0], angles, paired)
        return on_device(stacks.scalars_and_gradients(checked))

    def cvar(
        self, angles: Mapping[str, ArrayLike] | Result, alpha: float | jax.Array, *, paired: bool = False
    ) -> jax.Array:
        """Computes each problem's CVaR, which is the mean cost of its best outcomes.

        Args:
            angles: As in `expectation`.
            alpha: The share of the outcomes that count as the best, with `0 < alpha <= 1`.
            paired: As in `expectation`.

        Returns:
            An array of shape `(*batch, problems)`.
        """
        return self._read_out(readouts.cvar, angles, readouts.check_alpha(alpha, may_be_traced=True), paired)

    def gibbs(
        self, angles: Mapping[str, ArrayLike] | Result, eta: float | jax.Array, *, paired: bool = False
    ) -> jax.Array:
        """Computes each problem's Gibbs objective, as `Evaluator.gibbs` does.

        Args:
            angles: As in `expectation`.
            eta: The inverse temperature η, which must be positive.
            paired: As in `expectation`.

        Returns:
            An array of shape `(*batch, problems)`.
        """
        return self._read_out(readouts.gibbs, angles, readouts.check_eta(eta, may_be_traced=True), paired)

    def optimum_probability(
        self, angles: Mapping[str, ArrayLike] | Result, *, paired: bool = False
    ) -> jax.Array:
        """Computes each problem's probability of measuring a state with the best cost.

        Args:
            angles: As in `expectation`.
            paired: As in `expectation`.

        Returns:
            An array of shape `(*batch, problems)`.
        """
        return self._read_out(readouts.optimum_probability, angles, 0.0, paired)

    def __repr__(self) -> str:
        if is_traced(self._serial):
            return f"Ensemble({len(self):,} problems, traced)"
        own = [member.outcome for member in self._members.each if isinstance(member.outcome, Evaluator)]
        shown = [str(x.ansatz) for x in own[:1]] + ["with noise"] * any(x.noise for x in own)
        refused = [f"{len(self) - len(own):,} refused"] * (len(own) < len(self))
        return f"Ensemble({', '.join([f'{len(self):,} problems', *shown, *refused])})"

    def __reduce__(self) -> tuple[type, tuple]:
        return Ensemble, (self._host().each,)

    def tree_flatten(self) -> tuple[Any, Any]:
        if self._stacks is None:
            return (self._members.stacks("expectation"), self._members.serial), self._members
        return (self._stacks, self._serial), self._members

    @classmethod
    def tree_unflatten(cls, members: Any, leaves: Any) -> Ensemble:
        return cls(members, *leaves)

    def _host(self) -> Members:
        self._members.claim(self._serial, "ensemble")
        return self._members

    @explaining_lack_of_memory
    def _read_out(
        self,
        statistic: readouts.Statistic,
        angles: Mapping[str, ArrayLike] | Result,
        parameter: Any,
        paired: bool,
    ) -> jax.Array:
        if is_study(angles):
            return self._one_by_one(lambda x, own: read_out(x, statistic, own, parameter), angles)
        members = self._host()
        for source in members.sources:
            source.require_statistic(statistic)
        stacks, checked = self._prepared(
            members.stacks("distribution").with_statistic(statistic), angles, paired
        )
        return members.if_own(
            differentiable_scalars(stacks, checked | readouts.as_input(parameter)), self._serial
        )

    def _prepared(self, stacks: Stacks, angles: Any, paired: bool) -> tuple[Stacks, dict[str, Table]]:
        paired = _checks.flag("paired", paired)
        if not isinstance(angles, Mapping):
            angles = angles_for(self._host().sources[0].circuit, angles)
        checked = check_angles(angles, shapes := self._members.angle_shapes(paired))
        if not paired:
            return stacks, checked
        return dataclasses.replace(stacks, is_paired=True), _by_problem(checked, shapes, len(self))

    def _one_by_one(self, method: Callable, study: Any) -> Any:
        """Evaluates each problem separately, because a study's angles may differ in shape."""
        each = [
            method(x, matched(at_depth(study, x.ansatz.depth), x.problem, member.name))
            for x, member in zip(self, self._members.each)
        ]
        return on_device(stack(each))


def _by_problem(angles: dict[str, Any], shapes: Shapes, count: int) -> dict[str, Table]:
    """Broadcasts every angle so that it has an axis of problems."""
    if (batch := batch_of(angles, shapes))[-1:] != (count,):
        raise InputError(
            f"with paired=True, the last batch axis of the angles must count the {count} problems, as in "
            f"{ {name: (count, *shape) for name, shape in shapes.items()} }; got the batch axes {batch}"
        )
    return {
        name: library_of(x).broadcast_to(x, (*x.shape[: -1 - len(shapes[name])], count, *shapes[name]))
        for name, x in angles.items()
    }


def host_of(ensemble: Ensemble) -> Members:
    return ensemble._host()  # noqa: SLF001


def read_out_each(
    ensemble: Ensemble, statistic: readouts.Statistic, angles: Any, parameter: Any
) -> jax.Array:
    return ensemble._read_out(statistic, angles, parameter, False)  # noqa: SLF001


def members_of(ensemble: Ensemble) -> list[Member]:
    return host_of(ensemble).each


def compile_each(
    problems: Sequence[tuple[str, Problem | Exception]], compile_one: Callable[[Problem], Evaluator]
) -> Ensemble:
    members = []
    with Bar("plan", "problem", len(problems)) as bar:
        for name, problem in problems:
            if isinstance(problem, Exception):
                members.append(Member(name, None, problem))
                continue
            members.append(Member(name, problem, attempt(compile_one, problem)))
            bar.advance()
    return Ensemble(members)


def compile_all(
    problems: Iterable[Problem],
    ansatz: Ansatz,
    *,
    method: str = "auto",
    memory_limit: int | str | None = None,
    plan_for: str | None = None,
    noise: Noise | Callable[[Problem], Noise] | None = None,
    **options: float | None,
) -> Ensemble:
    """Calls `compile` for each problem. A problem that is refused gives a warning, and the others go on.

    Args:
        problems: The problems, which may differ in size.
        ansatz: The ansatz for all problems.
        method: As in `compile`.
        memory_limit: As in `compile`.
        plan_for: As in `compile`.
        noise: One model for all problems, or a function that takes a problem and returns its model.
        **options: As in `compile`.

    Returns:
        An ensemble with the evaluators, in the order of the problems.

    >>> rings = jq.compile_all([jq.maxcut(nx.cycle_graph(n)) for n in (4, 6, 8)], jq.ProductMixer())
    >>> np.round(np.asarray(rings.expectation({"gamma": np.pi / 4, "beta": np.pi / 8})), 9).tolist()
    [3.0, 4.5, 6.0]
    """
    _checks.instance("problems", problems, Iterable, "a list of problems")
    require_ansatz(ansatz)
    # Bad arguments are an error, and not a refusal of each problem.
    method_named(method, options), Limits(memory_limit, plan_for)
    named = []
    for index, problem in enumerate(problems):
        require_problem(problem, f"problems[{index}]")
        named.append((problem.name or str(index), problem))
    if not named:
        raise InputError("problems must hold at least one problem, got none")

    def compile_one(problem: Problem) -> Evaluator:
        own = noise(problem) if callable(noise) else noise
        return compile(
            problem, ansatz, method=method, memory_limit=memory_limit, plan_for=plan_for, noise=own, **options
        )

    ensemble = compile_each(named, compile_one)
    refused = [member for member in members_of(ensemble) if isinstance(member.outcome, Exception)]
    if len(refused) == len(named):
        ensemble[0]
    if refused:
        first = f"{refused[0].name}: {refused[0].outcome}"
        warnings.warn(f"{len(refused)} problem(s) were refused, the first being {first}", stacklevel=2)
    return ensemble
