"""What XLA's GPU compiler makes of a value and gradient for an A100. These are counts, and no times."""

import re

import jax
import networkx as nx
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxqaoa as jq
from benchmarks.timing import regular
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._evaluation.runner import gradients_in_tile, scalars_in_tile
from jaxqaoa._numerics import spread, tiling
from jaxqaoa._training.run import Training
from jaxqaoa._training.settings import Options
from jaxqaoa._training.steps import advance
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


def compile_for(devices, function, shared, piece):
    """The program that the package runs when each of these devices takes a piece."""
    mesh = Mesh(np.array(devices), ("pieces",))

    def described(tree, leading, *axes):
        placed = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((*leading, *np.shape(x)), jax.typeof(x).dtype, sharding=placed),
            tree,
        )

    if len(devices) == 1:
        return jax.jit(function).lower(described(shared, ()), described(piece, ())).compile()
    pieces = described(piece, (len(devices),), "pieces")
    return jax.jit(spread.Sharded(function, mesh).__call__).lower(described(shared, ()), pieces).compile()


def compile_batch(devices, qaoa, points, with_gradient=True, is_padded=False):
    """The program for so many points a device, and the bytes that the plan expects it to take."""
    planned = source_of(qaoa).planned("expectation").suited_to(1, np.inf if is_padded else -np.inf)
    runner, proposal = planned.on_host, planned.proposal
    function, footprint, point_bytes = scalars_in_tile, runner.footprint, proposal.point_bytes
    if with_gradient:
        function, footprint, point_bytes = (
            gradients_in_tile,
            runner.gradient_footprint,
            proposal.gradient_bytes,
        )
    angles = {name: np.zeros((points * len(devices), *shape)) for name, shape in qaoa.angle_shapes.items()}
    inputs, tile = runner.inputs(angles), min(footprint.tile, points)
    job = tiling._Job(runner, inputs, function, tile, -(-points // tile))
    angle_bytes = 4 * sum(x.nbytes for x in inputs.values())
    expected = tile * point_bytes + proposal.table_bytes + angle_bytes
    return compile_for(devices, tiling._run, job, np.int32(0)), expected


def compile_training(devices, qaoa, **options):
    """The program for one chunk of steps, and their number."""
    training = Training(qaoa, Options(**options), is_stored=False)
    job = training.job
    starts = job.layout(dict(job.shapes), job.group_size)
    return compile_for(devices, advance, (job, np.int32(0)), starts), job.chunk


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
        "statevector": (cubic(24), jq.ProductMixer(3), "statevector", 1),
        "spectrum": (cubic(40, False), jq.GroverMixer(8), "spectrum", 2**16),
        "elimination": (cubic(100), jq.GroverMixer(2), "elimination", 16),
        "cycle-space": (cubic(30), jq.GroverMixer(2), "cycle-space", 4096),
        "xy": (cubic(24).subject_to(jq.exactly(5, range(24))), jq.XYMixer(2), "auto", 8),
    }


def measure(seed):
    for name, (problem, ansatz, method, points) in cases(seed).items():
        qaoa = jq.compile(problem, ansatz, method=method, memory_limit="16GB", plan_for="gpu")
        compiled, expected = compile_batch(a100s(1), qaoa, points)
        scratch = compiled.memory_analysis().temp_size_in_bytes
        yield {
            "case": name,
            "variables": len(problem.variables),
            "depth": ansatz.depth,
            "points": points,
            "launches": launches(compiled),
            "scratch GB": scratch / 1e9,
            "planned GB": expected / 1e9,
        }
