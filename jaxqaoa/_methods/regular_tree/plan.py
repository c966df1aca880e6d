"""The kernel for a degree and an order, with its estimates."""

import math

import numpy as np

from jaxqaoa._ansatz.regular_tree import Tree
from jaxqaoa._methods.angles import rotations_of
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.regular_tree.kernel import RegularTree, digits_of

# Histories are counted in 32 bits.
_MOST_LAYERS = 15


def propose(request: Request) -> Proposal:
    tree, depth = request.circuit.stands_for, request.circuit.depth
    assert isinstance(tree, Tree)
    if depth > _MOST_LAYERS:
        raise OutOfReach(f"depth {depth} has 4^{depth} histories, and the limit is 4^{_MOST_LAYERS}")
    branching = None if tree.is_infinite else digits_of(int(tree.degree) - 1)
    others = digits_of(tree.order - 1)
    scale, weight = (-1 / math.sqrt(2 * tree.order), -1.0) if tree.is_infinite else (-0.5, -0.5)
    scale *= float(np.prod(request.contrasts))
    kernel = RegularTree(branching, others, np.array(scale), np.array(weight), rotations_of(request), depth)
    histories = 4.0**depth * (1 + request.circuit.has_damping)
    digits = len(others) + (0 if branching is None else len(branching))
    return Proposal(
        lambda: kernel,
        f"4^{depth} histories",
        work=histories * (100 + 8 * digits) + 300 * depth,
        point_bytes=200 * histories + 4096,
        gradient_bytes=(500 + 32 * digits) * histories + 16384,
        launches=depth * (40 + 4 * digits),
        least_tile=1,
    )
