"""Finds the core of each cone, a contraction for each shape, and the messages that they need."""

import dataclasses
import math
from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import (
    qubit_classes,
)
from jaxqaoa._methods.contraction.paths import MAX_WIDTH, find_path
from jaxqaoa._methods.contraction.schedule import Operands, Schedule
from jaxqaoa._methods.light_cone import jobs
from jaxqaoa._methods.light_cone.cores import Core, CoreCutter, CoreStructure
from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.messages import Messages, Queries
from jaxqaoa._methods.light_cone.networks import Network, network_of, observable
from jaxqaoa._methods.light_cone.rates import (
    COMPILING_CONES,
    PLANNED_CONE,
    PLANNED_CONE_QUBIT,
    PLANNED_TENSOR,
)
from jaxqaoa._methods.protocol.kernel import Kernel
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal, require_within
from jaxqaoa._methods.protocol.request import TYPICAL_POINTS, Request
from jaxqaoa._problem.hypergraph import nest
from jaxqaoa._progress import Bar

# The cones from which the cost of all is first estimated.
_PROBES = 6
# Up to so many qubits, cores that hold half of them gain too little over the state vector to be planned.
_SMALL_STATE = 20


class _Cone(NamedTuple):
    """A core's shape, its queries for the qubits' tensors, its factors' tables of phases, its observable."""

    structure: CoreStructure
    queries: list[int]
    phases: list[int]
    observable: np.ndarray


class _Planner:
    def __init__(self, request: Request, budget: float, as_trees: bool) -> None:
        self.request, self.budget, self.as_trees, self.depth = (
            request,
            budget,
            as_trees,
            request.circuit.depth,
        )
        self.factors, self.scopes = Factors(request), request.terms.lists()
        self.qubit_class, self.representatives = qubit_classes(request, self.factors.field_angle)
        observed, self.is_sum = request.observed.tolist(), request.quantity == "expectation"
        self.subterms = (
            nest(self.scopes, observed, MAX_WIDTH) if self.is_sum else {term: [term] for term in observed}
        )
        roots = [self.scopes[superterm] for superterm in self.subterms]
        self.cutter = CoreCutter(self.factors, self.depth, roots, self.qubit_class.tolist())
        self.queries = [Queries() for _ in range(self.depth + 1)]
        self.operands = Operands(
            request.product.is_flip_symmetric and bool((request.terms.orders == 2).all())
        )
        self.networks: dict[CoreStructure, tuple[Network, Schedule]] = {}
        self.cones: dict[int, _Cone] = {}
        self.width, self.setup_work = 0, COMPILING_CONES

    def collect(self) -> None:
        # The busiest terms go first, so that a cone too wide is met early.
        superterms = sorted(
            self.subterms, key=lambda term: -sum(len(self.factors.at[qubit]) for qubit in self.scopes[term])
        )
        if superterms:
            self._estimate(superterms)
        with Bar("plan", "cone", len(superterms)) as bar:
            for superterm in superterms:
                self._add(superterm)
                bar.advance()
                if self.setup_work > 2 * MAX_WORK:
                    raise OutOfReach(f"its {len(superterms):,} cones would take too long to plan")
                require_within(self.budget, self.setup_work)

    def _estimate(self, superterms: list[int]) -> None:
        """Refuses early, on the evidence of a few cones."""
        probes = [self.scopes[superterm] for superterm in superterms[:: -(-len(superterms) // _PROBES)]]
        cores = [self._cut(roots) for roots in probes]
        count = self.request.qubit_count
        if self.budget < math.inf and count <= min(_SMALL_STATE, 2 * max(len(x.qubits) for x in cores)):
            raise OutOfReach("its cores hold most of a state that is small, and quicker to compile")
        size = 0 if self.as_trees else fmean(map(self.cutter.size, probes[1:] or probes))
        planning = self.setup_work + len(superterms) * (PLANNED_CONE + PLANNED_CONE_QUBIT * size)
        require_within(self.budget, planning)
        works = [
            rates.CONTRACTED_ENTRY * self._network(core)[1].without_slopes().sizes.sum(dtype=float)
            for core in cores
        ]
        # Shapes and cones that occur twice among so few are likely to be shared by all.
        typical = cores[1:] or cores
        if len({core.structure for core in typical}) == len(typical):
            planning += (
                len(superterms) * PLANNED_TENSOR * fmean(len(self._network(x)[0].scopes) for x in typical)
            )
        if planning > MAX_WORK:
            raise OutOfReach(
                f"its {len(superterms):,} cones would take about {planning / 6e10:.0f} minutes to plan"
            )
        is_varied = len(self.factors.theta.weights) > len(superterms) / 2 or len(self.networks) == len(cores)
        work = float(np.median(works)) * (len(superterms) if is_varied else 1)
        if work > MAX_WORK:
            raise OutOfReach(f"its cones need about {work:.1e} operations a point")
        require_within(self.budget, planning + self.request.run_time(work))

    def _cut(self, roots: tuple[int, ...]) -> Core:
        return self.cutter.as_tree(roots) if self.as_trees else self.cutter.cut(roots)

    def _network(self, core: Core) -> tuple[Network, Schedule]:
        if core.structure not in self.networks:
            network = network_of(core.structure, self.depth)
            try:
                uses = TYPICAL_POINTS * rates.CONTRACTED_ENTRY * self.request.target.operation_time
                path = find_path(network.scopes, uses / (1 + len(self.networks) / 5))
            except OutOfReach as refusal:
                raise OutOfReach(
                    f"a cone with a core of {len(core.qubits):,} qubits is too wide: {refusal}"
                ) from None
            self.networks[core.structure] = network, Schedule.of(path, self.operands, slopes=self.is_sum)
            self.width = max(self.width, path.width)
            self.setup_work += PLANNED_TENSOR * len(network.scopes)
        return self.networks[core.structure]

    def _add(self, superterm: int) -> None:
        core, factors = self._cut(self.scopes[superterm]), self.factors
        self._network(core)
        at: list[list[int]] = [[] for _ in core.qubits]
        for factor, scope in zip(core.factors, core.structure.scopes):
            for number in scope:
                at[number].append(factor)
        queries = [
            self.queries[radius].add(qubit, tuple(sorted(without)) if radius else ())
            for qubit, radius, without in zip(core.qubits, core.structure.radius, at)
        ]
        phases = [
            factors.table(x, tuple([core.qubits[k] for k in own]))
            for x, own in zip(core.factors, core.structure.scopes)
        ]
        terms = self.subterms[superterm]
        weights = self.request.weights[terms].tolist() if self.is_sum else [1.0]
        values = observable(
            core.qubits[: core.structure.roots], [self.scopes[term] for term in terms], weights
        )
        self.cones[superterm] = _Cone(core.structure, queries, phases, values)

    def distinct(self) -> jobs.Cones:
        """Equal cores are one, with the sum of their observables if only the sum is wanted."""
        fields = self.factors.field_angle[self.representatives]
        messages = Messages(self.factors, self.queries, self.qubit_class, fields, self.operands.is_symmetric)
        starts, phase_starts = [each.tolist() for each in messages.starts], messages.phase_starts.tolist()
        distinct: dict[CoreStructure, dict[tuple[int, ...], np.ndarray]] = defaultdict(dict)
        keys = {}
        for superterm, cone in self.cones.items():
            key = (
                *(starts[radius][query] for radius, query in zip(cone.structure.radius, cone.queries)),
                *(phase_starts[table] for table in cone.phases),
            )
            own, keys[superterm] = distinct[cone.structure], (cone.structure, key)
            own[key] = own[key] + cone.observable if self.is_sum and key in own else cone.observable
        outputs = None if self.is_sum else [keys[term] for term in self.request.observed.tolist()]
        return jobs.Cones(
            self.request,
            self.factors,
            self.representatives,
            messages,
            self.networks,
            self.operands,
            distinct,
            outputs,
        )


def propose(request: Request, budget: float, as_trees: bool = False) -> Proposal:
    depth = request.circuit.depth
    require_within(budget, COMPILING_CONES + PLANNED_CONE * len(request.observed) / 8)
    if (widest := max(request.terms.max_order, 2 * depth + 1)) > MAX_WIDTH:
        raise OutOfReach(f"one term or history alone has 2^{widest} entries, and the limit is 2^{MAX_WIDTH}")
    if PLANNED_CONE * len(request.observed) / 4 > MAX_WORK:
        raise OutOfReach(f"its {len(request.observed):,} cones would take too long to plan")
    planner = _Planner(request, budget, as_trees)
    planner.collect()
    cones = planner.distinct()
    proposal = dataclasses.replace(
        jobs.proposal_of(request, cones.kernel()) if cones.cores else Proposal(Kernel, "", 0, 0, 0),
        summary=f"{sum(map(len, cones.cores.values())):,} distinct cones in {len(cones.cores):,} shapes, "
        f"of width up to {planner.width}, with {cones.messages.count:,} messages",
        setup_work=planner.setup_work * bool(cones.cores),
    )
    if not as_trees:
        return proposal
    cyclic = sum(
        len(terms) * planner.cutter.has_cycle(planner.scopes[superterm])
        for superterm, terms in planner.subterms.items()
    )
    return dataclasses.replace(proposal, cyclic_share=cyclic / max(len(request.observed), 1))
