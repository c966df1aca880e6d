"""Standard QAOA on the infinite regular tree. The circuit's problem is the one term that is observed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxqaoa._ansatz.circuit import Points, StandIn
from jaxqaoa._ansatz.fixed_angles import DEEPEST, tree_angles
from jaxqaoa._ansatz.noise import Noise
from jaxqaoa._ansatz.product import ProductCircuit
from jaxqaoa._ansatz.product_mixer import ProductMixer
from jaxqaoa._ansatz.scales import Scales
from jaxqaoa._ansatz.symmetries import Symmetries
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True)
class Tree(StandIn):
    degree: float
    order: int

    @property
    def is_infinite(self) -> bool:
        return math.isinf(self.degree)


class TreeCircuit(ProductCircuit):
    stands_for: Tree

    @classmethod
    def of(cls, degree: float, depth: int, order: int, noise: Noise | None) -> "TreeCircuit":
        name = f"the tree of degree {degree} and order {order}"
        tree = Tree(name, name, "regular_tree gives one term's expectation and its gradient", degree, order)
        term = Problem({tuple(range(order)): -0.5, (): 0 if tree.is_infinite else 0.5})
        return cls(term, ProductMixer(depth), tree, noise=noise)

    def _scales(self) -> Scales:
        tree = self.stands_for
        typical = 0.5 if tree.is_infinite else 1 / math.sqrt(tree.degree)
        return Scales(
            typical_gamma=typical,
            widest_gamma=min(10 * typical, np.pi),
            gamma_unit=np.array(typical),
            cost_unit=typical,
            bandwidth=tree.order * min(tree.degree, 8 / typical),
            gamma_period=None if tree.is_infinite else 2 * np.pi,
            is_even=True,
            beta_period=np.pi,
            beta_degree=tree.order,
        )

    def scales_given(self, levels: object) -> Scales:
        return self.scales

    @cached_property
    def _symmetries(self) -> Symmetries:
        tree = self.stands_for
        periods = {"gamma": 0.0 if tree.is_infinite else np.pi} | self._mixer_periods()
        return Symmetries(("gamma", "beta"), dict(periods), not tree.is_infinite and tree.degree % 2 == 1)

    def known_angles(self) -> Points | None:
        if self.depth > DEEPEST:
            return None
        gamma, beta = tree_angles(self.stands_for.degree, self.stands_for.order, self.depth)
        return {"gamma": self.scales.typical_gamma * gamma, "beta": beta}

    def __str__(self) -> str:
        tree, noise = self.stands_for, f", noise={self.noise}" * bool(self.noise)
        return f"regular_tree(degree={tree.degree}, depth={self.depth}, order={tree.order}{noise})"
