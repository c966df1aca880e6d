"""The optimisers that `train` chooses from, by the names that results store."""

import math

from jaxqaoa._ansatz.circuit import Circuit
from jaxqaoa._errors import InputError
from jaxqaoa._training.optimizers.bfgs import BFGS, GuidedBFGS, PlainBFGS
from jaxqaoa._training.optimizers.protocol import Optimizer

# Up to this many angles, a whole inverse Hessian takes no more memory than the history of L-BFGS.
_MOST_ANGLES_FOR_BFGS = 32


def _with_optax(steps: int | None) -> tuple[Optimizer, Optimizer]:
    """Importing optax takes a while, and the scan and BFGS do without it."""
    from jaxqaoa._training.optimizers.annealed import AnnealedAdam
    from jaxqaoa._training.optimizers.lbfgs import LBFGS

    return LBFGS(), AnnealedAdam(AnnealedAdam.default_steps if steps is None else steps)


def default_optimizer(circuit: Circuit, has_initial: bool, steps: int | None) -> Optimizer:
    shapes = circuit.angle_shapes.values()
    # Angles of single terms or qubits are padded, and so may be many more than they seem.
    if all(len(shape) == 1 for shape in shapes) and sum(map(math.prod, shapes)) <= _MOST_ANGLES_FOR_BFGS:
        return BFGS()
    lbfgs, annealed = _with_optax(steps)
    # Kicks would carry a start away from the point that the user chose.
    return annealed if circuit.multi_angle and not has_initial else lbfgs


def stored_optimizer(name: str | None, steps: int) -> Optimizer:
    """For a resumed run that leaves its optimiser open."""
    known: dict[str | None, Optimizer] = {x.name: x for x in (BFGS(), PlainBFGS(), GuidedBFGS())}
    if name not in known:
        known |= {x.name: x for x in _with_optax(steps)}
    if name not in known:
        raise InputError(f"cannot resume: the stored run's optimizer is {name!r}, and this run gives none")
    return known[name]
