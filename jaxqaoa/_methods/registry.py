"""The methods that users can name. Each imports its planner only when it is asked to propose."""

from jaxqaoa._methods.belief_propagation import BeliefPropagationMethod
from jaxqaoa._methods.closed_form import ClosedFormMethod
from jaxqaoa._methods.cycle_space import CycleSpaceMethod
from jaxqaoa._methods.cycle_space_elimination import ByComponentMethod
from jaxqaoa._methods.density_matrix import DensityMatrixMethod
from jaxqaoa._methods.elimination import EliminationMethod
from jaxqaoa._methods.light_cone import LightConeMethod
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._methods.regular_tree import RegularTreeMethod
from jaxqaoa._methods.spectrum import SpectrumMethod
from jaxqaoa._methods.statevector import StateVectorMethod
from jaxqaoa._methods.tree import TreeMethod

# Those that are quick to estimate come first, and their score bounds the planning of the rest.
METHODS: list[Method] = [
    ClosedFormMethod(),
    StateVectorMethod(),
    DensityMatrixMethod(),
    LightConeMethod(),
    CycleSpaceMethod(),
    SpectrumMethod(),
    EliminationMethod(),
    ByComponentMethod(),
    TreeMethod(),
    BeliefPropagationMethod(),
]
# It takes no problem, and so only `jq.regular_tree` uses it.
REGULAR_TREE: Method = RegularTreeMethod()


def method_names() -> tuple[str, ...]:
    return "auto", *(method.name for method in METHODS)


def option_owners() -> dict[str, list[Method]]:
    """For the name of each option, the methods that have it."""
    names = dict.fromkeys(name for method in METHODS for name in method.options)
    return {name: [method for method in METHODS if name in method.options] for name in names}
