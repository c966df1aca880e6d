"""Random binary models, and the files that modelling tools write for them."""

import itertools
import shutil
from typing import NamedTuple

import numpy as np
import pytest


class Model(NamedTuple):
    sense: str
    costs: list
    products: dict
    constant: float
    # Coefficients by variable, a constant beside them, and both bounds; one may be None.
    rows: list
    fixed: dict

    def objective(self, x):
        """Of numbers, or of a tool's variables."""
        linear = sum(cost * x[k] for k, cost in enumerate(self.costs))
        return linear + sum(value * x[u] * x[v] for (u, v), value in self.products.items()) + self.constant

    def sides(self, x):
        for coefficients, constant, low, high in self.rows:
            yield low, sum(value * x[k] for k, value in coefficients.items()) + constant, high

    def relations(self, x):
        """Each range as two rows."""
        for low, total, high in self.sides(x):
            if low == high:
                yield total == high
                continue
            yield from [] if low is None else [total >= low]
            yield from [] if high is None else [total <= high]

    def holds(self, x):
        return all(
            (low is None or total > low - 1e-9) and (high is None or total < high + 1e-9)
            for low, total, high in self.sides(x)
        )


def random_model(seed, is_quadratic):
    rng, count = np.random.default_rng(seed), 6

    def tenths(size):
        return (rng.integers(1, 60, size) * rng.choice([-1, 1], size) / 10).tolist()

    feasible, rows = rng.integers(2, size=count).tolist(), []
    for below, above in rng.permutation([(0, 0), (None, 0), (0.7, None), (1.5, 2.1), (0, 3)])[:3]:
        coefficients = dict(zip(rng.permutation(count)[:4].tolist(), tenths(4)))
        total = (constant := tenths(1)[0]) + sum(value * feasible[k] for k, value in coefficients.items())
        low, high = (None if x is None else round(total + s * x, 1) for s, x in ((-1, below), (1, above)))
        rows.append((coefficients, constant, low, high))
    pairs = rng.permutation(list(itertools.combinations_with_replacement(range(count), 2)))[:5].tolist()
    products = dict(zip(map(tuple, pairs), tenths(5))) if is_quadratic and seed % 3 else {}
    fixed = {k: feasible[k] for k in rng.permutation(count)[: seed % 3].tolist()}
    return Model(("min", "max")[seed % 2], tenths(count), products, tenths(1)[0], rows, fixed)


# Each writer returns the variables' names in the file, and the model as the file can hold it.


def with_pulp(model, path):
    import pulp

    own = pulp.LpProblem("model", pulp.LpMaximize if model.sense == "max" else pulp.LpMinimize)
    x = [own.add_variable(f"x_{(k, 'a')}", cat="Binary") for k in range(len(model.costs))]
    for k, value in model.fixed.items():
        x[k].bounds(value, value)
    own += model.objective(x)
    for relation in model.relations(x):
        own += relation
    (own.writeLP if path.suffix == ".lp" else own.writeMPS)(str(path))
    return [each.name for each in x], model._replace(constant=0)


def with_pyomo(model, path):
    from pyomo import environ

    own = environ.ConcreteModel()
    own.x = environ.Var(range(len(model.costs)), ["a"], domain=environ.Binary)
    x = list(own.x.values())
    for k, value in model.fixed.items():
        x[k].fix(value)
    own.cost = environ.Objective(expr=model.objective(x), sense=-1 if model.sense == "max" else 1)
    own.rows = environ.ConstraintList()
    for low, total, high in model.sides(x):
        own.rows.add(total == high if low == high else (low, total, high))
    own.write(str(path), io_options={"symbolic_solver_labels": True})
    return [f"x({k}_a)" for k in range(len(x))], model


def negated(model):
    products = {pair: -value for pair, value in model.products.items()}
    return model._replace(sense="min", costs=[-cost for cost in model.costs], products=products)


def with_mip(model, path):
    mip = pytest.importorskip("mip")
    own = mip.Model(sense=mip.MAXIMIZE if model.sense == "max" else mip.MINIMIZE, solver_name="CBC")
    x = [own.add_var(f"x({k})", var_type=mip.BINARY) for k in range(len(model.costs))]
    for k, value in model.fixed.items():
        x[k].lb = x[k].ub = value
    own.objective = (mip.maximize if model.sense == "max" else mip.minimize)(model.objective(x))
    for relation in model.relations(x):
        own += relation
    own.write(str(path))
    for written in path.parent.glob(f"{path.name}.*"):
        shutil.move(written, path)
    # CBC drops the constant. It negates a maximisation in LP, and in MPS leaves out the sense.
    held = negated(model) if (model.sense, path.suffix) == ("max", ".lp") else model
    return [each.name for each in x], held._replace(constant=0, sense="min")


def with_dimod(model, path):
    import dimod

    own, x = (
        dimod.ConstrainedQuadraticModel(),
        list(dimod.Binaries(f"x({k})" for k in range(len(model.costs)))),
    )
    sign = -1 if model.sense == "max" else 1
    own.set_objective(sign * model.objective(x))
    for relation in model.relations(x):
        own.add_constraint(relation)
    own.fix_variables({f"x({k})": value for k, value in model.fixed.items()})
    path.write_text(dimod.lp.dumps(own))
    held = negated(model)._replace(constant=-model.constant) if sign < 0 else model
    return [f"x({k})" for k in range(len(x))], held


def with_docplex(model, path):
    if path.suffix == ".mps":
        pytest.importorskip("cplex")
    from docplex.mp.model import Model as Own

    own = Own()
    x = list(own.binary_var_matrix(len(model.costs), ["a"], name="x").values())
    for k, value in model.fixed.items():
        x[k].lb = x[k].ub = value
    own.set_objective(model.sense, model.objective(x))
    for low, total, high in model.sides(x):
        if None in (low, high) or low == high:
            own.add(total >= low if high is None else total <= high if low is None else total == high)
        else:
            own.add_range(low, total, high)
    (own.export_as_lp if path.suffix == ".lp" else own.export_as_mps)(str(path))
    # In MPS, CPLEX negates all of a maximisation but its constant.
    return [each.name for each in x], negated(model) if (model.sense, path.suffix) == (
        "max",
        ".mps",
    ) else model


def with_highs(model, path):
    import highspy

    own = highspy.Highs()
    own.silent()
    x = [own.addBinary(name=f"x({k})") for k in range(len(model.costs))]
    for k, value in model.fixed.items():
        own.changeColBounds(k, value, value)
    for coefficients, constant, low, high in model.rows:
        bounds = (s * np.inf if bound is None else bound - constant for s, bound in ((-1, low), (1, high)))
        own.addRow(*bounds, len(coefficients), list(coefficients), list(coefficients.values()))
    sense = highspy.ObjSense.kMaximize if model.sense == "max" else highspy.ObjSense.kMinimize
    own.setObjective(model.objective(x), sense)
    own.writeModel(str(path))
    return [f"x({k})" for k in range(len(x))], model


def with_scip(model, path):
    own = pytest.importorskip("pyscipopt").Model()
    # SCIP's OPB files have no place for bounds.
    model = model._replace(fixed={}) if path.suffix == ".opb" else model
    x = [
        own.addVar(f"x{k + 1}", "B", model.fixed.get(k, 0), model.fixed.get(k, 1))
        for k in range(len(model.costs))
    ]
    own.setObjective(model.objective(x), f"{model.sense}imize")
    for relation in model.relations(x):
        own.addCons(relation)
    own.writeProblem(str(path), verbose=False)
    return [each.name for each in x], model


# The writer, its formats, and whether it takes products.
WRITERS = {
    "pulp": (with_pulp, ("lp", "mps"), False),
    "pyomo": (with_pyomo, ("lp", "mps"), True),
    "mip": (with_mip, ("lp", "mps"), False),
    "dimod": (with_dimod, ("lp",), True),
    "docplex": (with_docplex, ("lp", "mps"), True),
    "highs": (with_highs, ("lp", "mps"), False),
    "scip": (with_scip, ("lp", "mps", "opb"), False),
}
