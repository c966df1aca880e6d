"""Changing a distant cycle moves an edge's expectation under the Grover mixer, and not under a product mixer.

Run it with: python docs/distant_cycle.py
"""

import jax
import networkx as nx

import jaxqaoa as jq

jax.config.update("jax_enable_x64", True)


def first_edge(ansatz, cycle_length):
    """<Z_0 Z_1> on a path of eight edges whose far end is closed into a cycle."""
    graph = nx.path_graph(9)
    graph.add_edge(8, 9 - cycle_length)
    qaoa = jq.compile(jq.maxcut(graph), ansatz)
    return float(qaoa.correlations({"gamma": 0.8, "beta": 1.2})[0])


shifts = {}
for name, ansatz in (("product", jq.ProductMixer()), ("Grover", jq.GroverMixer())):
    triangle, square = first_edge(ansatz, 3), first_edge(ansatz, 4)
    shifts[name] = square - triangle
    print(f"{name} mixer: {triangle:.9f} with a triangle, {square:.9f} with a square")
