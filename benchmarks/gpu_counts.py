"""What XLA's GPU compiler makes of a value and gradient for an A100. These are counts, and no times."""

import contextlib
import contextvars
import math
import re
from concurrent.futures import Future
from types import SimpleNamespace
from unittest import mock

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxqaoa as jq
from benchmarks.timing import regular
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._numerics import devices as machine
from jaxqaoa._numerics import memory
from jaxqaoa._runtime import programs, sharing
from tests.helpers import weighted

PANELS = [["launches"], ["scratch GB", "planned GB"]]
_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "memory_bandwidth": 2_039_040_000_000,
    "device_memory_size": 85_100_068_864,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
# Instructions that only name or order buffers.
_FREE = re.compile(r"parameter|constant|(get-)?tuple.*|bitcast|opt-barrier|after-all|add-dependency|.*-done")


def a100s(count):
    fields = " ".join(f"{name}: {value}" for name, value in _A100.items())
    names = 'platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB"'
    config = f"gpu_device_info {{ {fields} }} {names}"
    # Asking for the devices first makes JAX load its plugins.
    jax.devices()
    return topologies.get_topology_desc(
        platform="cuda", target_config=config, topology=f"1x1x{count}"
    ).devices


def launches(compiled, unknown_trips=np.inf):
    """Kernels in the order of execution, through the longest branch of each conditional."""
    text = compiled.as_text()
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL))

    def count(name):
        total = 0
        for opcode, rest in re.findall(r"^.*? = .*?[)}\]] ([a-z][\w-]*)\((.*)$", bodies[name], re.MULTILINE):
            called = [each for each in re.findall(r"%([^\s,})]+)", rest) if each in bodies]
            if opcode == "while":
                trips = re.search(r"known_trip_count\D+(\d+)", rest)
                total += (int(trips[1]) if trips else unknown_trips) * count(
                    re.search(r"body=%([^\s,]+)", rest)[1]
                )
            elif opcode in ("call", "conditional"):
                total += max(map(count, called))
            elif not _FREE.fullmatch(opcode):
                total += 1
        return total

    return count(re.search(r"^ENTRY %(\S+)", text, re.MULTILINE)[1])


@contextlib.contextmanager
def compiling_for(devices, is_split=False):
    """Inside, the package takes these devices for its own, and compiles its programs for them.

    No program runs: each call is listed, and answers with zeros. With `is_split`, each takes all devices.
    """
    calls, placed = [], NamedSharding(Mesh(np.array(devices), ("pieces",)), PartitionSpec())

    def load(key, options, function, structure, leaves, donate_last):
        if key not in loaded:
            # Only the calls that are spread take several devices.
            is_spread = is_split or function is sharing.OnDevices.traced
            home = placed if is_spread else placed.update(mesh=Mesh(np.array(devices[:1]), ("pieces",)))
            shapes = [jax.ShapeDtypeStruct(np.shape(x), jax.typeof(x).dtype, sharding=home) for x in leaves]
            if function is sharing.OnDevices.traced:
                pieces = len(jax.tree.leaves(jax.tree.unflatten(structure, leaves)[-1]))
                split = placed.update(spec=PartitionSpec("pieces"))
                shapes[-pieces:] = [x.update(sharding=split) for x in shapes[-pieces:]]
            lowered = contextvars.copy_context().run(
                programs._lower, function, structure, shapes, donate_last
            )
            loaded[key] = programs._compile(lowered, options), lowered.out_info
        program, outputs = loaded[key]

        def run(*_):
            calls.append(program)
            return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), outputs)

        (compiled := Future()).set_result(run)
        return SimpleNamespace(compiled=compiled, outputs=outputs, shared_devices=())

    loaded, put = {}, jax.device_put
    with (
        mock.patch.object(programs, "_loaded", {}),
        mock.patch.object(programs, "_load", load),
        mock.patch.object(machine, "devices", lambda: list(devices)),
        mock.patch.object(machine, "worker_count", lambda: len(devices)),
        mock.patch.object(memory, "device_memory", lambda: _A100["device_memory_size"]),
        mock.patch.object(jax, "device_put", lambda x, *_: put(x)),
    ):
        yield calls


def compile_batch(devices, qaoa, points, with_gradient=True, with_weights=False):
    """The calls of programs for this many points per device, and the bytes that the plan expects on each."""
    count = points * len(devices)
    angles = {name: np.zeros((count, *shape)) for name, shape in qaoa.angle_shapes.items()}
    source, weights = source_of(qaoa), np.ones((count, len(qaoa.problem.weights))) if with_weights else None
    with compiling_for(devices) as calls:
        (qaoa.value_and_grad if with_gradient else qaoa.expectation)(angles, phase_weights=weights)
        planned = source.taking_weights(False) if with_weights else source.planned("expectation")
        form, runner = planned.for_call(count)
    proposal = form.proposal
    tile = (runner.gradient_tiling if with_gradient else runner.tiling).points
    point_bytes = proposal.gradient_bytes if with_gradient else proposal.point_bytes
    angle_bytes = 32 * max(points, tile) * sum(math.prod(shape) for _, shape in runner.shapes)
    return calls, tile * point_bytes + proposal.table_bytes + angle_bytes


def exchanged_bytes(compiled):
    """What each all-to-all of a program takes from one device, each time that it runs."""
    shapes = re.findall(r"= f(\d+)\[([\d,]+)\]\S* all-to-all-done\(", compiled.as_text())
    return [int(bits) // 8 * math.prod(map(int, sizes.split(","))) for bits, sizes in shapes]


def scratch_bytes(calls):
    return max(program.memory_analysis().temp_size_in_bytes for program in set(calls))


def cases(seed):
    """By name: the problem, the ansatz, the method and the points."""

    def cubic(size, is_weighted=True):
        return jq.maxcut(regular(3, size, seed, is_weighted))

    return {
        "sparse": (cubic(1000), jq.ProductMixer(), "auto", 2**16),
        "dense": (jq.maxcut(weighted(nx.complete_graph(100), seed)), jq.ProductMixer(), "auto", 4096),
        "xqaoa": (cubic(1000), jq.XQAOA(), "auto", 256),
        "light-cone": (cubic(1000), jq.ProductMixer(2), "light-cone", 8),
        "tree": (cubic(156), jq.ProductMixer(3), "tree", 8),
        "belief-propagation": (cubic(156), jq.ProductMixer(20), "belief-propagation", 8),
        "statevector": (cubic(24), jq.ProductMixer(3), "statevector", 1),
        "spectrum": (cubic(40, False), jq.GroverMixer(8), "spectrum", 2**16),
        "elimination": (cubic(100), jq.GroverMixer(2), "elimination", 16),
        "cycle-space": (cubic(30), jq.GroverMixer(2), "cycle-space", 4096),
        "xy": (cubic(24).subject_to(jq.exactly(5, range(24))), jq.XYMixer(2), "auto", 8),
    }


def measure(seed):
    for name, (problem, ansatz, method, points) in cases(seed).items():
        qaoa = jq.compile(problem, ansatz, method=method, memory_limit="16GB", plan_for="gpu")
        calls, expected = compile_batch(a100s(1), qaoa, points)
        yield {
            "case": name,
            "variables": len(problem.variables),
            "depth": ansatz.depth,
            "points": points,
            "launches": sum(launches(program, ansatz.depth) for program in calls),
            "scratch GB": scratch_bytes(calls) / 1e9,
            "planned GB": expected / 1e9,
        }
