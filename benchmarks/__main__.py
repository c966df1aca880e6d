"""Prints each section as a table, and saves it as JSON and as a picture."""

import importlib.util
import json
import os
from pathlib import Path

import click
import jax
from matplotlib.figure import Figure

SECTIONS = (
    "check",
    "ratios",
    "rivals",
    "qsim",
    "jobs",
    "scaling",
    "reach",
    "split",
    "sizes",
    "studies",
    "weights",
    "noise",
    "trees",
    "fixed",
    "deep",
    "error_bars",
    "guided",
    "readers",
    "startup",
    "estimates",
    "gpu_counts",
)
# Without its package, a section runs only if it is named.
NEEDS = {"qsim": "qsimcirq", "gpu_counts": "jax_plugins"}


def cell(value):
    return (
        f"{value:.3g}"
        if isinstance(value, float)
        else f"{value:,}"
        if isinstance(value, int)
        else value or ""
    )


def draw(rows, panels, path):
    """One panel of bars for each group of columns."""
    figure = Figure(figsize=(4 + 4 * len(panels), 1.5 + 0.4 * len(rows)), layout="constrained")
    for ax, columns in zip(figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels):
        height = 0.8 / len(columns)
        for offset, column in enumerate(columns):
            places = [index - 0.4 + (offset + 0.5) * height for index in range(len(rows))]
            ax.barh(places, [row.get(column) or 0 for row in rows], height, label=column, log=True)
        ax.set_yticks(range(len(rows)), [row["case"] for row in rows])
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.savefig(path, dpi=110)


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(SECTIONS))
@click.option("--seed", default=0)
@click.option("--out", default="results/benchmarks", type=Path, show_default=True)
def main(sections, seed, out):
    """Runs the given sections, or all. gpu_counts needs the CUDA plugin, and a GPU or JAX_PLATFORMS=cpu."""
    # Child processes need their share of a GPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    out.mkdir(parents=True, exist_ok=True)
    devices = f"{jax.devices()[0].device_kind} × {jax.device_count()}"
    machine = f"{devices}, {os.cpu_count()} cores, JAX {jax.__version__}"
    print(machine)
    available = (name for name in SECTIONS if name not in NEEDS or importlib.util.find_spec(NEEDS[name]))
    for name in sections or available:
        section, rows = importlib.import_module(f"benchmarks.{name}"), []
        print(f"\n## {name}\n\n{section.__doc__}\n")
        for row in section.measure(seed):
            if not rows:
                print(f"| {' | '.join(row)} |\n{'|---' * len(row)}|")
            print(f"| {' | '.join(map(cell, row.values()))} |", flush=True)
            rows.append(row)
        record = {"format_version": 1, "machine": machine, "seed": seed, "rows": rows}
        (out / f"{name}.json").write_text(json.dumps(record, indent=1))
        if hasattr(section, "draw"):
            section.draw(rows, out / f"{name}.png")
        else:
            draw(rows, section.PANELS, out / f"{name}.png")


if __name__ == "__main__":
    main()
