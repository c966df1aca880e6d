"""The options of each command. A config's keys are their names."""

import math
from typing import Any

import click

from jaxqaoa._choices import DUPLICATES, FORMATS, METHODS, PROBLEMS

ANSATZE = ("qaoa", "warm-start", "free-axis", "xqaoa", "grover")
OPTIMIZERS = ("adam", "adamw", "lbfgs", "rmsprop", "sgd")


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError
    return number


class _Parsed(click.ParamType):
    expected: str

    def parse(self, text: str) -> Any:
        raise NotImplementedError

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except ValueError:
            self.fail(f"expected {self.expected}, got {value!r}", param, ctx)


class Numbers(_Parsed):
    name, expected = "numbers", "finite numbers separated by commas"

    def parse(self, text: str) -> list[float]:
        return [_finite(part) for part in text.split(",")]


class Interval(_Parsed):
    name, expected = "low:high", "LOW:HIGH, two finite numbers"

    def parse(self, text: str) -> tuple[float, float]:
        low, high = text.split(":")
        return _finite(low), _finite(high)


class Span(_Parsed):
    name, expected = (
        "start:stop:count",
        "START:STOP:COUNT, with finite ends and a count from 1 to 100,000,000",
    )

    def parse(self, text: str) -> Any:
        start, stop, count = text.split(":")
        if not 1 <= int(count) <= 10**8:
            raise ValueError
        return _finite(start), _finite(stop), int(count)


class NamedSpan(Span):
    name, expected = "angle=start:stop:count", "the likes of gamma=0:1:100 or beta[1]=0:1:100"

    def parse(self, text: str) -> Any:
        angle, span = text.split("=")
        name, _, index = angle.removesuffix("]").partition("[")
        return name, tuple(map(int, index.split(","))) if index else None, super().parse(span)


def _option(name: str, help: str, kind: Any = None, **settings: Any) -> click.Option:
    kind = click.Choice(kind) if isinstance(kind, tuple) else kind
    return click.Option([f"--{name}"], type=kind, help=help, show_default="default" in settings, **settings)


def _flag(name: str, help: str) -> click.Option:
    return click.Option([f"--{name}"], is_flag=True, help=help)


_POSITIVE, _NATURAL = click.IntRange(1), click.IntRange(0)
READING = [
    click.Argument(["source"], metavar="PROBLEM"),
    _option("problem", "What a graph stands for; MaxCut by default.", PROBLEMS),
    _option("format", f"Overrides detection: {', '.join(FORMATS)}.", FORMATS, metavar="NAME"),
    _option("penalty", "The penalty of an independent set.", float),
    _option("phase", "A problem whose cost becomes the phase.", metavar="PROBLEM"),
    _option("phase-penalty", "Gives an independent set a phase with this penalty.", float),
    _option("duplicates", "What repeated entries mean.", DUPLICATES),
    _option("encoding", "The file's text encoding."),
    click.Option(["--header/--no-header"], default=None, help="Whether a table begins with a header."),
    _option("columns", "The ends and the weight, by name or by number from 1.", metavar="U,V[,W]"),
    _option("weight", "The column or attribute with the weights, or 'none'."),
    _option("decimal", "The decimal mark.", (".", ",")),
    _option("index", "Which of several problems in the file, from 0.", _NATURAL),
]
CIRCUIT = [
    _option("ansatz", "The mixer and initial state.", ANSATZE, default="qaoa"),
    _option("depth", "The number of layers; 1, or as many as the angles given.", _POSITIVE),
    _flag("multi-angle", "One angle a term and a qubit."),
    _option("mixer", "XQAOA's form; x=y by default.", ("x=y", "xy", "y")),
    _option(
        "relaxation", "A warm start's x, one number a variable; by default a local optimum.", metavar="FILE"
    ),
    _option("epsilon", "How far a warm start stays from 0 and 1; 0.25 by default.", float),
    _option("method", f"One of {', '.join(METHODS)}.", METHODS, default="auto", metavar="NAME"),
    _option("memory-limit", "Such as 4GB; half the device's memory by default."),
]
MACHINE = [
    _option("precision", "Of all numbers.", ("float64", "float32"), default="float64"),
    _option("device", "Where to compute; a GPU if JAX finds one.", ("auto", "cpu", "gpu"), default="auto"),
    _flag("distributed", "Join the other processes of a Slurm or MPI job."),
    _option("coordinator", "Or join by hand: the address of process 0.", metavar="HOST:PORT"),
    _option("processes", "With --coordinator: how many there are.", _POSITIVE),
    _option("process-id", "With --coordinator: which this is.", _NATURAL),
]
OUTPUT = [
    _option("out", "A folder for result.json, arrays and pictures.", metavar="DIR"),
    _flag("resume", "Continue the run in --out."),
    _flag("overwrite", "Replace the run in --out."),
    _flag("json", "Print one JSON object."),
    _flag("quiet", "Print no progress or notes."),
]
_SHARED = [*READING, *CIRCUIT, *MACHINE, *OUTPUT]
BY_COMMAND: dict[str, list[click.Parameter]] = {
    "info": _SHARED,
    "evaluate": [
        *(_option(name, "One a layer.", Numbers()) for name in ("gamma", "beta", "alpha", "theta")),
        _option("angles", "A result folder, or a JSON file of angles.", metavar="PATH"),
        _flag("gradient", "Report the gradient too."),
        *_SHARED,
    ],
    "train": [
        _option(
            "starts", "How many starting points; by default 8, or 64 for a cheap deep circuit.", _POSITIVE
        ),
        _option("steps", "The most steps a start takes.", _NATURAL),
        _option("seed", "Of the starting points.", _NATURAL, default=0),
        _option("optimizer", "From optax; by default one is chosen to suit the ansatz.", OPTIMIZERS),
        _option("learning-rate", "Of --optimizer; 0.05 by default.", click.FloatRange(0, 1e6, min_open=True)),
        _option("objective", "expectation, cvar:ALPHA, gibbs:ETA or optimum-probability."),
        _option("initial", "A result folder, or a JSON file of angles, to start from.", metavar="PATH"),
        _option("gamma-range", "At depth 1, the range in which gamma is searched.", Interval()),
        _option("optimum", "The best cost, for the approximation ratio.", float),
        *_SHARED,
    ],
    "sweep": [
        *(
            _option(name, "Both ends included; by default 1,000 values over a useful range.", Span())
            for name in ("gamma", "beta")
        ),
        *(
            _option(name, f"Any angle or entry, in place of --{other}.", NamedSpan())
            for name, other in (("x", "gamma"), ("y", "beta"))
        ),
        _option("through", "A result folder, or a JSON file, with the other angles.", metavar="PATH"),
        _option("points", "An .npz or JSON file with a batch of angles, in place of a grid.", metavar="PATH"),
        *_SHARED,
    ],
    "run": [
        click.Argument(["config"], metavar="CONFIG.toml"),
        _option(
            "set", "Overrides a key everywhere, or in one job as JOB.KEY.", metavar="KEY=VALUE", multiple=True
        ),
        *MACHINE,
        *OUTPUT,
    ],
}
