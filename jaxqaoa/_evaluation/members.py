"""The host side of an ensemble: its problems, and their stacks for each quantity, made on first use."""

import dataclasses
import hashlib
from collections import defaultdict
from functools import cached_property

from jaxqaoa._ansatz.angles import Shapes
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.host import Host
from jaxqaoa._evaluation.planned import Form
from jaxqaoa._evaluation.source import Source
from jaxqaoa._evaluation.stack import Stacks
from jaxqaoa._methods.protocol.request import Quantity
from jaxqaoa._numerics.arrays import Placed
from jaxqaoa._problem.problem import Problem


@dataclasses.dataclass(frozen=True)
class Member:
    """One problem of an ensemble, with its evaluator or the reason why it has none."""

    name: str
    problem: Problem | None
    outcome: Evaluator | Exception

    @property
    def evaluator(self) -> Evaluator:
        if isinstance(self.outcome, Exception):
            raise type(self.outcome)(f"problem {self.name}: {self.outcome}")
        return self.outcome


def fingerprint_of(members: list[Member]) -> str:
    parts = (member.problem.fingerprint if member.problem else member.name for member in members)
    return hashlib.sha256(ascii(list(parts)).encode()).hexdigest()


def _has_entries(source: Source) -> bool:
    return any(len(shape) > 1 for shape in source.shapes.values())


def _layout(source: Source) -> tuple:
    """What the entries of its angles stand for."""
    problem = source.circuit.problem
    return (problem.variables, source.circuit.multi_angle and problem.terms) if _has_entries(source) else ()


class Members(Host):
    def __init__(self, each: list[Member]) -> None:
        super().__init__()
        self.each = each
        self._stacks: dict[Quantity, Placed] = {}

    @cached_property
    def sources(self) -> list[Source]:
        return [source_of(member.evaluator) for member in self.each]

    @cached_property
    def _misfits(self) -> tuple[str | None, str | None]:
        """The first problem whose angles differ from problem 0's in shape, and the first in shape or in
        meaning.
        """
        first, named = self.sources[0], [(member.name, x) for member, x in zip(self.each, self.sources)]
        in_shape = next((name for name, x in named if x.shapes != first.shapes), None)
        return in_shape, in_shape or next((name for name, x in named if _layout(x) != _layout(first)), None)

    @cached_property
    def signature(self) -> tuple:
        return len(self.each), self.sources[0].signature, tuple(name is None for name in self._misfits)

    def angle_shapes(self, paired: bool = False) -> Shapes:
        if (name := self._misfits[not paired]) is not None:
            raise InputError(
                f"{self.sources[0].circuit.ansatz} has one angle per term or variable, and problem {name} "
                f"has {'more or fewer' if paired else 'others'} than the first, so they cannot share "
                + ("an array of angles" if paired else "angles")
            )
        return dict(self.sources[0].shapes)

    def forms(self, quantity: Quantity) -> list[Form]:
        """Padded, unless the problems have the same terms anyway."""
        plans = [source.planned(quantity) for source in self.sources]
        if _has_entries(self.sources[0]) and self._misfits[1] is None:
            return [planned.own for planned in plans]
        kernels = defaultdict(list)
        for planned in (planned for planned in plans if not planned.request.is_trivial):
            kernels[planned.method].append(planned.own.kernel)
        tighter = {method: method.padding_for(own) for method, own in kernels.items() if len(own) > 1}
        return [x.padded_by(padding) if (padding := tighter.get(x.method)) else x.padded for x in plans]

    def stacks(self, quantity: Quantity) -> Stacks:
        if quantity not in self._stacks:
            self._stacks[quantity] = Placed(Stacks.of([form.on_host for form in self.forms(quantity)]))
        return self._stacks[quantity].on_device
