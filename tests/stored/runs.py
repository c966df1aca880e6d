"""The runs that release_62cbd64/ holds, each finished and cut off. It takes only public names."""

import networkx as nx
import numpy as np
import optax

import jaxqaoa as jq

PETERSEN = jq.maxcut(nx.petersen_graph())
BISECTION = PETERSEN.subject_to(jq.exactly(5, PETERSEN.variables))


def rings():
    return jq.compile_all([jq.maxcut(nx.cycle_graph(n)) for n in (5, 8, 12)], jq.ProductMixer())


RUNS = {
    "shared": lambda **out: jq.train(
        rings(), shared=True, optimizer=optax.adam(0.1), starts=2, steps=40, **out
    ),
    "sweep": lambda **out: jq.sweep(
        jq.compile(PETERSEN, jq.GroverMixer(2)), gamma=np.linspace(0, 1, 4), beta=np.linspace(0, 3, 5), **out
    ),
    "ensemble": lambda **out: jq.train(rings(), **out),
    "bfgs": lambda **out: jq.train(jq.compile(PETERSEN, jq.ProductMixer(3)), starts=2, **out),
    "multi_angle": lambda **out: jq.train(jq.compile(PETERSEN, jq.XQAOA()), starts=2, steps=40, **out),
    "xy_cvar": lambda **out: jq.train(
        jq.compile(BISECTION, jq.XYMixer(2)), objective="cvar:0.5", starts=2, **out
    ),
    "penalized": lambda **out: jq.train(
        jq.compile(BISECTION.penalized(), jq.GroverMixer(2)), optimizer=optax.lbfgs(), starts=2, **out
    ),
}
