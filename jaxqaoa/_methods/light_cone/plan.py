"""Finds the core of each cone, a contraction for each shape, and the messages that they need."""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import qubit_classes
from jaxqaoa._methods.contraction.batched_orders import Orders
from jaxqaoa._methods.contraction.networks import Joins
from jaxqaoa._methods.contraction.paths import MAX_WIDTH
from jaxqaoa._methods.contraction.schedule import Schedule
from jaxqaoa._methods.light_cone import jobs, search
from jaxqaoa._methods.light_cone.cores import CoreCutter
from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.messages import Messages, Queries
from jaxqaoa._methods.light_cone.networks import CoreNetworks, networks_of, observables
from jaxqaoa._methods.light_cone.rates import (
    COMPILING_CONES,
    CORE_FACTOR,
    PLANNED_CONE,
    PLANNED_TENSOR,
    VISITED_FACTOR,
)
from jaxqaoa._methods.light_cone.shapes import Cores
from jaxqaoa._methods.protocol.kernel import Kernel
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal, require_within
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.indexing import classify_runs, offsets, owners_of, runs, stable_order
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._problem.hypergraph import MOST_NESTED, Hypergraph, nest
from jaxqaoa._progress import Bar

# The sizes of the samples of cones from which the total cost is estimated. A sample is used if there are
# several times as many cones.
_SAMPLES = 8, 2048
# Up to this many qubits, the state vector is used instead of cores that hold half of them.
_SMALL_STATE = 20


class _Shaped(NamedTuple):
    """Some cores, the shape of each, and what is planned for each shape."""

    cores: Cores
    shapes: np.ndarray
    networks: CoreNetworks
    orders: Orders
    # What cutting these cores took, and what planning their shapes will.
    cutting: float
    planning: float


def _require_time_to_plan(work: float, cones: int, budget: float) -> None:
    if work > MAX_WORK:
        raise OutOfReach(f"its {cones:,} cones would take about {work / 6e10:,.0f} minutes to plan")
    require_within(budget, COMPILING_CONES + work)


def _require_few_cycles(request: Request, budget: float) -> None:
    """A core has at least a link for each of its cycles, and counting those takes no planning."""
    terms, observed = request.terms, request.observed
    # The terms that lie within no other, and so are factors, and cones.
    factors = terms.select(np.flatnonzero(request.phase_weights))
    factors = factors.select(np.flatnonzero(factors.orders >= min(max(factors.max_order, 2), MOST_NESTED)))
    if not (len(factors) and len(observed)):
        return
    if request.quantity == "expectation":
        observed = observed[terms.orders[observed] == terms.orders[observed].max()]
    cycles = []
    for roots in terms.select(observed[:: -(-len(observed) // 3)]).lists():
        cone = factors.select(factors.near(np.array(roots), request.circuit.depth))
        cycles.append(len(cone.qubits) - len(cone) - np.count_nonzero(np.bincount(cone.qubits)))
    _require_time_to_plan(CORE_FACTOR * len(observed) * int(min(cycles)), len(observed), budget)


class _Planner:
    def __init__(self, request: Request, budget: float, as_trees: bool) -> None:
        self.request, self.budget, self.as_trees = request, budget, as_trees
        self.factors, self.scopes, self.depth = Factors(request), request.terms.lists(), request.circuit.depth
        self.qubit_class, self.representatives = qubit_classes(request, self.factors.field_angle)
        observed, self.is_sum = request.observed.tolist(), request.quantity == "expectation"
        self.subterms = nest(self.scopes, observed, MAX_WIDTH) if self.is_sum else {x: [x] for x in observed}
        self.roots = request.terms.select(np.array(list(self.subterms), np.int64))
        self.cutter = CoreCutter(self.factors, self.depth, self.roots.lists(), self.qubit_class)
        self.is_symmetric = request.product.is_flip_symmetric and bool((request.terms.orders == 2).all())
        self.degrees = np.array(list(map(len, self.factors.at)), np.int64)
        # Whether cones of one shape are likely to differ.
        self.is_varied = len(self.factors.theta.weights) > len(self.roots) / 2

    def shaped(self, roots: Hypergraph) -> _Shaped:
        parts, visited, cutting = [], self.cutter.visited, 0.0
        with Bar("plan", "cone", len(roots)) as bar:
            for part in self.cutter.cut(roots, self.as_trees):
                parts.append(part)
                bar.advance(len(part.qubits))
                cutting += PLANNED_CONE * len(part.qubits) + CORE_FACTOR * len(part.is_nested)
                cutting, visited = (
                    cutting + VISITED_FACTOR * (self.cutter.visited - visited),
                    self.cutter.visited,
                )
                _require_time_to_plan(cutting / 2, len(self.roots), self.budget)
        cores = Cores.joined(parts)
        counts = cores.qubits.orders
        # Under noise, the other method is a density matrix, which grows far more quickly.
        small = _SMALL_STATE // (3 if self.request.circuit.noise else 1)
        if self.budget < math.inf and self.request.qubit_count <= min(small, 2 * counts.max()):
            raise OutOfReach("its cones cover most of a small state, and the state vector compiles sooner")
        shapes, first = cores.shapes()
        networks = networks_of(cores, first, self.depth, self.is_symmetric)
        planning = PLANNED_TENSOR * len(networks.reads)
        _require_time_to_plan((cutting + planning) / 2, len(self.roots), self.budget)
        orders = search.first_orders(networks.networks, counts[first], self.budget / self.request.run_time(1))
        return _Shaped(cores, shapes, networks, orders, cutting, planning)

    def estimate(self, size: int) -> None:
        """Refuses early, on the evidence of some cones. The busiest is among them, as the widest."""
        count, degrees = len(self.roots), self.degrees
        ranked = np.argsort(-np.bincount(self.roots.owners, degrees[self.roots.qubits]), kind="stable")
        sample = self.shaped(self.roots.select(ranked[:: -(-count // size)]))
        size, shape_count = len(sample.shapes), len(sample.orders.entries)
        # Shapes that occur twice among few are likely to be shared by all.
        is_novel = shape_count == size
        # The busiest cone may be far from typical.
        sizes = sample.cores.factors.orders + 1
        planning = (sample.cutting + sample.planning * is_novel) * count * np.median(sizes) / sizes.sum()
        _require_time_to_plan(planning, count, self.budget)
        entries = np.median(sample.orders.entries[sample.shapes]) / (1 + self.is_symmetric)
        self.require_work(entries * (count if self.is_varied or is_novel else 1), planning)

    def require_work(self, entries: float, planning: float) -> None:
        """Refuses too much work.

        It allows for further searches, which may save most of the first orders' entries.
        """
        if (work := rates.CONTRACTED_ENTRY * entries) > 4 * MAX_WORK:
            raise OutOfReach(f"its cones need about {work:.1e} operations per point")
        require_within(self.budget, COMPILING_CONES + planning + self.request.run_time(work / 4))

    def _queries(self, cores: Cores) -> tuple[list[Queries], np.ndarray]:
        """Each qubit's tensor lacks the messages of the factors in its core."""
        places, queries = cores.places(), [Queries() for _ in range(self.depth + 1)]
        without = np.sort(places << 32 | cores.factors.qubits[cores.scopes.owners]) & (2**32 - 1)
        rows = Hypergraph(0, offsets(np.bincount(places, minlength=len(cores.radius))), without)
        numbers = np.empty(len(cores.radius), np.int64)
        for radius, own in enumerate(queries):
            asking = np.flatnonzero(cores.radius == radius)
            omitted = rows.select(asking).lists() if radius else itertools.repeat(())
            numbers[asking] = list(map(own.add, cores.qubits.qubits[asking].tolist(), omitted))
        return queries, numbers

    def _tables(self, cores: Cores) -> np.ndarray:
        """The table of phases of each factor."""
        tables, nested = self.factors.angles[cores.factors.qubits], np.flatnonzero(cores.is_nested)
        scopes = Hypergraph(0, cores.scopes.starts, cores.qubits.qubits[cores.places()]).select(nested)
        tables[nested] = list(map(self.factors.table, cores.factors.qubits[nested].tolist(), scopes.lists()))
        return tables

    def _observables(self, cores: Cores) -> np.ndarray:
        terms = np.fromiter(itertools.chain(*self.subterms.values()), np.int64)
        weights = self.request.weights if self.is_sum else np.ones(len(self.request.terms))
        return observables(
            Hypergraph(0, self.roots.starts, cores.qubits.qubits[cores.radius == self.depth]),
            self.request.terms.select(terms),
            owners_of(np.array(list(map(len, self.subterms.values())))),
            (weights * self.request.contrasts)[terms],
        )

    def distinct(self, cores: Cores, shapes: np.ndarray) -> tuple[Messages, jobs.Distinct]:
        """Merges equal cores. If only the total is needed, their observables are added up."""
        (queries, asked), tables = self._queries(cores), self._tables(cores)
        fields = self.factors.field_angle[self.representatives]
        messages = Messages(
            self.factors,
            queries,
            self.qubit_class,
            fields,
            self.is_symmetric,
            bool(self.request.circuit.noise),
        )
        firsts = offsets(np.array(list(map(len, messages.starts))))
        starts = np.append(
            np.concatenate(messages.starts)[firsts[cores.radius] + asked], messages.phase_starts[tables]
        )
        order = stable_order(np.append(cores.qubits.owners, cores.factors.owners))
        numbers = Hypergraph(0, cores.qubits.starts + cores.factors.starts, starts[order])
        labels, first = classify_runs((shapes, np.arange(len(shapes) + 1)), (numbers.qubits, numbers.starts))

        values, sizes = self._observables(cores), 1 << self.roots.orders
        own = offsets(sizes[first])
        values = (
            np.bincount(runs(own, labels), values) if self.is_sum else values[runs(offsets(sizes), first)]
        )
        cones = {term: cone for cone, term in enumerate(self.subterms)}
        outputs = None if self.is_sum else labels[[cones[term] for term in self.request.observed.tolist()]]
        return messages, jobs.Distinct(shapes[first], numbers.select(first), values, own, outputs)

    def require_memory(self) -> None:
        """Where all weights differ, a root with a message has a tensor of its own in each cone."""
        tensors = self.is_varied * np.count_nonzero(self.degrees[self.roots.qubits] > 2)
        if (
            least := 16 * tensors * 2.0 ** (2 * self.depth + 1 - self.is_symmetric)
        ) > self.request.memory_limit:
            raise OutOfReach(f"its messages need over {format_bytes(least)}")

    def proposal(self) -> Proposal:
        self.require_memory()
        for size in _SAMPLES:
            if len(self.roots) > 4 * size:
                self.estimate(size)
        cores, shapes, networks, orders, cutting, planning = self.shaped(self.roots)
        uses = np.bincount(shapes) if self.is_varied else 1
        self.require_work((orders.entries * uses).sum() / (1 + self.is_symmetric), cutting + planning)
        messages, distinct = self.distinct(cores, shapes)
        search.improve(orders, np.bincount(distinct.shapes))
        joins = Joins.of_elimination(networks.networks, orders.elimination())
        schedule = Schedule(joins, self.is_symmetric)
        cones = jobs.Cones(
            self.request, self.factors, self.representatives, messages, networks, schedule, distinct
        )
        return dataclasses.replace(
            jobs.proposal_of(self.request, cones.kernel()),
            summary=f"{len(distinct.shapes):,} distinct cones in {schedule.count:,} shapes, "
            f"of width up to {np.bitwise_count(schedule.masks).max()}, with {messages.count:,} messages",
            setup_work=COMPILING_CONES + cutting + planning,
        )


def propose(request: Request, budget: float, as_trees: bool = False) -> Proposal:
    count, depth = len(request.observed), request.circuit.depth
    require_within(budget, COMPILING_CONES)
    if (widest := max(request.terms.max_order, 2 * depth + 1)) > MAX_WIDTH:
        raise OutOfReach(f"one term or history alone has 2^{widest} entries, and the limit is 2^{MAX_WIDTH}")
    if not count:
        return Proposal(Kernel, "no cones", 0, 0, 0, cyclic_share=0.0 if as_trees else None)
    # Up to eight terms of a clause share a cone.
    _require_time_to_plan(PLANNED_CONE * count / 8, count, budget)
    if not as_trees:
        _require_few_cycles(request, budget)
    planner = _Planner(request, budget, as_trees)
    proposal = planner.proposal()
    if not as_trees:
        return proposal
    cyclic = sum(
        len(terms) * planner.cutter.has_cycle(planner.scopes[x]) for x, terms in planner.subterms.items()
    )
    return dataclasses.replace(proposal, cyclic_share=cyclic / count)
