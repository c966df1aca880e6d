"""Many problems under one ansatz. Those of one shape are a batch axis of one kernel."""

from __future__ import annotations

import dataclasses
import hashlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_angles
from jaxqaoa._ansatz.ansatz import Ansatz, require_ansatz
from jaxqaoa._ansatz.stored import angles_for, at_depth, is_study, matched
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, compile, source_of
from jaxqaoa._evaluation.planned import Form
from jaxqaoa._evaluation.spec import Limits, method_named
from jaxqaoa._evaluation.stack import Stack
from jaxqaoa._numerics.arrays import library_of, on_device, shape_of, stack
from jaxqaoa._numerics.failures import attempt, explaining_lack_of_memory
from jaxqaoa._problem.problem import Problem, require_problem
from jaxqaoa._progress import Bar
from jaxqaoa._results.result import Result


@dataclasses.dataclass(frozen=True)
class Member:
    """One problem of an ensemble, with its evaluator or the reason why it has none."""

    name: str
    problem: Problem | None
    outcome: Evaluator | Exception


class Ensemble(Sequence[Evaluator]):
    """A sequence of evaluators, from `jq.compile_all`. A problem that was refused raises its error when used.

    >>> rings = jq.compile_all([jq.maxcut(nx.cycle_graph(n)) for n in (6, 8)], jq.ProductMixer())
    >>> rings, len(rings[1].problem.variables)
    (Ensemble(2 problems, ProductMixer(depth=1)), 8)
    """

    def __init__(self, _members: list[Any]) -> None:
        self._members: list[Member] = _members

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, index: int) -> Evaluator: ...
    @overload
    def __getitem__(self, index: slice) -> Ensemble: ...
    def __getitem__(self, index: int | slice) -> Evaluator | Ensemble:
        if isinstance(index, slice):
            return Ensemble(self._members[index])
        member = self._members[index]
        if isinstance(member.outcome, Exception):
            raise type(member.outcome)(f"problem {member.name}: {member.outcome}")
        return member.outcome

    @cached_property
    def angle_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of angles that all problems share."""
        first = self[0]
        for member, evaluator in zip(self._members, self):
            by_entry = any(len(shape) > 1 for shape in first.angle_shapes.values())
            if evaluator.angle_shapes != first.angle_shapes or (
                by_entry and _layout(evaluator) != _layout(first)
            ):
                raise InputError(
                    f"{first.ansatz} has an angle a term or a variable, and problem {member.name} has others "
                    "than the first, so they cannot share angles"
                )
        return first.angle_shapes

    @explaining_lack_of_memory
    def expectation(self, angles: Mapping[str, ArrayLike] | Result) -> jax.Array:
        """`<C>` of every problem at every point.

        Args:
            angles: As for an evaluator; or an `EnsembleResult`, which gives each problem its own point.

        Returns:
            `(*batch, problems)`.
        """
        if is_study(angles):
            return self._one_by_one(Evaluator.expectation, angles)
        checked = self._checked(angles)
        return self._in_order([stack.scalars(checked) for stack in self._stacks[0]], -1)

    @explaining_lack_of_memory
    def value_and_grad(
        self, angles: Mapping[str, ArrayLike] | Result
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """`<C>` and its gradient, for every problem at every point.

        Args:
            angles: As in `expectation`.

        Returns:
            The values, and a dict of gradients as `(*batch, problems, *shape)`.
        """
        if is_study(angles):
            return self._one_by_one(Evaluator.value_and_grad, angles)
        checked = self._checked(angles)
        values, gradients = zip(*(stack.scalars_and_gradients(checked) for stack in self._stacks[0]))
        return self._in_order(values, -1), {
            name: self._in_order([each[name] for each in gradients], -1 - len(shape))
            for name, shape in self.angle_shapes.items()
        }

    def __repr__(self) -> str:
        own = [member.outcome.ansatz for member in self._members if isinstance(member.outcome, Evaluator)]
        refused = [f"{len(self) - len(own):,} refused"] * (len(own) < len(self))
        return f"Ensemble({', '.join([f'{len(self):,} problems', *map(str, own[:1]), *refused])})"

    def __reduce__(self) -> tuple[type, tuple]:
        return Ensemble, (self._members,)

    def _one_by_one(self, method: Callable, study: Any) -> Any:
        each = [
            method(x, matched(at_depth(study, x.ansatz.depth), x.problem, member.name))
            for x, member in zip(self, self._members)
        ]
        return on_device(jax.tree.map(lambda *parts: np.stack(parts), *each))

    def _checked(self, angles: Mapping[str, ArrayLike] | Result) -> dict[str, Any]:
        if not isinstance(angles, Mapping):
            angles = angles_for(source_of(self[0]).circuit, angles)
        return check_angles(angles, self.angle_shapes)

    @cached_property
    def _stacks(self) -> tuple[list[Stack], np.ndarray]:
        return stacked(forms_of(self))

    def _in_order(self, parts: Sequence[jax.Array], axis: int) -> jax.Array:
        library: Any = library_of(parts)
        return on_device(library.take(library.concatenate(parts, axis), self._stacks[1], axis))


def _layout(evaluator: Evaluator) -> tuple:
    return evaluator.problem.variables, evaluator.ansatz.multi_angle and evaluator.problem.terms


def forms_of(ensemble: Ensemble) -> list[Form]:
    """Padded, unless the angles have entries: then the problems have the same terms anyway."""
    by_entry = any(len(shape) > 1 for shape in ensemble.angle_shapes.values())
    plans = [source_of(evaluator).planned("expectation") for evaluator in ensemble]
    return [planned.own if by_entry else planned.padded for planned in plans]


def stacked(forms: list[Form]) -> tuple[list[Stack], np.ndarray]:
    """The stacks, and each problem's place among all their results."""
    runners = [form.on_host for form in forms]
    alike = defaultdict(list)
    for index, runner in enumerate(runners):
        alike[shape_of(runner)].append(index)
    stacks = [Stack(stack([runners[index] for index in members])) for members in alike.values()]
    return stacks, np.argsort(np.concatenate(list(alike.values())))


def members_of(ensemble: Ensemble) -> list[Member]:
    return ensemble._members  # noqa: SLF001


def fingerprint_of(members: list[Member]) -> str:
    parts = (member.problem.fingerprint if member.problem else member.name for member in members)
    return hashlib.sha256(ascii(list(parts)).encode()).hexdigest()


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
    **options: float | None,
) -> Ensemble:
    """`compile` for each problem. One that is refused does not stop the others, and gives a warning.

    Args:
        problems: Of any sizes.
        ansatz: The same for all.
        method: As in `compile`.
        memory_limit: As in `compile`.
        plan_for: As in `compile`.
        **options: As in `compile`.

    Returns:
        The evaluators, in order.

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
    ensemble = compile_each(
        named,
        lambda x: compile(x, ansatz, method=method, memory_limit=memory_limit, plan_for=plan_for, **options),
    )
    refused = [member for member in members_of(ensemble) if isinstance(member.outcome, Exception)]
    if len(refused) == len(named):
        ensemble[0]
    if refused:
        first = f"{refused[0].name}: {refused[0].outcome}"
        warnings.warn(f"{len(refused)} problem(s) were refused, the first being {first}", stacklevel=2)
    return ensemble
