"""The options of each command. A config's keys are their names."""

import math
from typing import Any

import click

from jaxqaoa._choices import DUPLICATES, FORMATS, PROBLEMS, TARGETS, ZEROS
from jaxqaoa._methods.registry import method_names, option_owners
from jaxqaoa._training.optimizers.registry import OPTIMIZERS

ANSATZE = ("qaoa", "warm-start", "free-axis", "xqaoa", "grover", "xy")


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


class Indices(_Parsed):
    name, expected = "indices", "whole numbers separated by commas"

    def parse(self, text: str) -> list[int]:
        return [int(part) for part in text.split(",")]


class Interval(_Parsed):
    name, expected = "low:high", "LOW:HIGH, two finite numbers"

    def parse(self, text: str) -> tuple[float, float]:
        low, high = text.split(":")
        return _finite(low), _finite(high)


class Span(_Parsed):
    name, expected = (
        "start:stop:count",
        "a number, or START:STOP:COUNT with finite ends and a count from 1 to 100,000,000",
    )

    def parse(self, text: str) -> Any:
        start, stop, count = text.split(":") if ":" in text else (text, text, "1")
        if not 1 <= int(count) <= 10**8:
            raise ValueError
        return _finite(start), _finite(stop), int(count)


class NamedSpan(Span):
    name, expected = "angle=start:stop:count", "the likes of gamma=0:1:100 or beta[1]=0:1:100"

    def parse(self, text: str) -> Any:
        angle, span = text.split("=")
        name, _, index = angle.removesuffix("]").partition("[")
        return name, tuple(map(int, index.split(","))) if index else None, super().parse(span)


class Threshold(_Parsed):
    name, expected = "cost", "a finite number or auto"

    def parse(self, text: str) -> float | str:
        return text if text == "auto" else _finite(text)


class ScheduleName(_Parsed):
    name, expected = "schedule", "ramp, fourier:MODES or none"

    def parse(self, text: str) -> str:
        kind, _, modes = text.partition(":")
        if text not in ("ramp", "none") and (kind != "fourier" or int(modes) < 1):
            raise ValueError
        return text


class Rates(_Parsed):
    name = "rates"
    names = ("depolarizing", "dephasing", "damping", "readout", "gate_error")
    expected = f"the likes of depolarizing=0.01,readout=0.02, with each of {', '.join(names)} at most once"

    def parse(self, text: str) -> dict[str, float | list[float]]:
        rates: dict[str, float | list[float]] = {}
        for assignment in text.split(",") if text != "none" else ():
            name, numbers = assignment.strip().split("=")
            if (name := name.replace("-", "_")) not in self.names or name in rates:
                raise ValueError
            rates[name] = list(map(_finite, numbers.split(":"))) if ":" in numbers else _finite(numbers)
        return rates


class Depths(_Parsed):
    name, expected = "depth", "a depth from 1, or for train FIRST:LAST or a list such as 1,2,4"

    def parse(self, text: str) -> int | range | list[int]:
        first, *others = numbers = [int(part) for part in text.split(":" if ":" in text else ",")]
        if min(numbers) < 1 or (":" in text and (len(others) > 1 or others[0] < first)):
            raise ValueError
        return range(first, others[0] + 1) if ":" in text else numbers if others else first


def _option(name: str, help: str, kind: Any = None, **settings: Any) -> click.Option:
    kind = click.Choice(kind) if isinstance(kind, tuple) else kind
    return click.Option([f"--{name}"], type=kind, help=help, show_default="default" in settings, **settings)


def _flag(name: str, help: str) -> click.Option:
    return click.Option([f"--{name}"], is_flag=True, help=help)


_POSITIVE, _NATURAL = click.IntRange(1), click.IntRange(0)
READING = [
    click.Argument(["source"], metavar="PROBLEM...", nargs=-1, required=True),
    _option("problem", "What a graph stands for; MaxCut by default.", PROBLEMS),
    _option("k", "The colours of --problem max-k-cut; 3 by default.", click.IntRange(2)),
    _option("format", f"Overrides detection: {', '.join(FORMATS)}.", FORMATS, metavar="NAME"),
    _option("sense", "Overrides the format's.", ("max", "min")),
    _option("exactly", "Allows only states with K bits set.", _NATURAL, metavar="K"),
    _flag("constrained", "Gives an independent set constraints in place of a penalty."),
    _flag("penalized", "Turns constraints into penalties."),
    _option("penalty-weight", "Of --penalized; by default one that keeps the optima.", float),
    _option(
        "unbalanced", "Of --penalized: -A h + B h² for an inequality with room h.", Numbers(), metavar="A,B"
    ),
    _option("keep", "Of --penalized: the constraints that stay, counted from 0.", Indices()),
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
    _option("zeros", "Of --problem tsp: whether a zero is an absent road or the length of one.", ZEROS),
    click.Option(
        ["--directed/--no-directed"],
        default=None,
        help="Of --problem tsp: whether a road that is listed in one direction is one-way.",
    ),
]
_CIRCUIT = [
    _option("ansatz", "The mixer and initial state; qaoa, or that of the result given.", ANSATZE),
    click.Option(
        ["--depth", "-p"],
        type=Depths(),
        help="The number of layers; 1, or as many as the angles given. "
        "train takes 1:8, and trains each depth from the last.",
    ),
    _flag("multi-angle", "One angle a term and a qubit."),
    _option(
        "schedule", "ramp, fourier:MODES or none. Gamma and beta are then its parameters.", ScheduleName()
    ),
    _option("mixer", "XQAOA's form; x=y by default.", ("x=y", "xy", "y")),
    _option(
        "relaxation", "A warm start's x, one number a variable; by default a local optimum.", metavar="FILE"
    ),
    _option("epsilon", "How far a warm start stays from 0 and 1; 0.25 by default.", float),
    _option("threshold", "Grover's phase marks costs better than this; train takes auto.", Threshold()),
    _option("pairs", "Of the XY mixer; ring by default.", ("ring", "complete")),
    _option("mixer-steps", "The XY mixer's sweeps a layer; 1 by default.", _POSITIVE),
    _option(
        "noise",
        "Probabilities, such as depolarizing=0.01,readout=0.02; also dephasing, damping, and a device's "
        "two-qubit gate_error. One per variable is written 0.01:0.03:0.02.",
        Rates(),
    ),
    _option("plan-for", "The device that the plan suits; by default the one in use.", TARGETS),
]
MACHINE = [
    _option("precision", "Of all numbers.", ("float64", "float32"), default="float64"),
    _option("device", "Where to compute; a GPU if JAX finds one.", ("auto", "cpu", "gpu"), default="auto"),
    _flag("distributed", "Join the other processes of a Slurm or MPI job."),
    _option(
        "coordinator", "The address of process 0, for Open MPI 5 or to join by hand.", metavar="HOST:PORT"
    ),
    _option("processes", "With --coordinator, outside Slurm and Open MPI: how many there are.", _POSITIVE),
    _option("process-id", "With --processes: which this is.", _NATURAL),
    _option("gpus", "With several processes: this one's GPUs on its node, such as 0,1.", Indices()),
]
OUTPUT = [
    _option("out", "A folder for result.json, arrays and pictures.", metavar="DIR"),
    _flag("resume", "Continue the run in --out."),
    _flag("overwrite", "Replace the run in --out."),
    _flag("json", "Print one JSON object."),
    _flag("quiet", "Print no progress or notes."),
]
_EXTRAS = [
    _option("shots", "Measures the state so many times.", _POSITIVE),
    _option("qasm", "Writes the circuit as OpenQASM 3.", metavar="FILE"),
]
_SEED = _option("seed", "Of starting points, shots and ties.", _NATURAL, default=0)
_OBJECTIVE = _option("objective", "expectation, cvar:ALPHA, gibbs:ETA or optimum-probability.")
_EFFORT = [
    _option("starts", "How many starting points; by default 1 to 32, by their cost.", _POSITIVE),
    _option("steps", "The most steps a start takes.", _NATURAL),
    _SEED,
    _option("optimum", "The best cost, for the approximation ratio.", float),
]


def circuit_options() -> list[click.Option]:
    """With the registered methods, and the options that they declare."""
    names, own = method_names(), []
    for name, owners in option_owners().items():
        field = next(field for field in owners[0].option_fields if field.name == name)
        kind = (click.IntRange if isinstance(field.default, int) else click.FloatRange)(
            field.metadata["least"]
        )
        methods = " or ".join(owner.name for owner in owners)
        help = f"{field.metadata['help']}, with --method {methods}; {field.default} by default."
        own.append(_option(name.replace("_", "-"), help, kind))
    return [
        *_CIRCUIT,
        _option("method", f"One of {', '.join(names)}.", names, default="auto", metavar="NAME"),
        *own,
        _option("memory-limit", "Such as 4GB; by default half the host's memory, or most of a GPU's."),
    ]


def by_command() -> dict[str, list[click.Parameter]]:
    shared = [*READING, *circuit_options(), *MACHINE, *OUTPUT]
    return {
        "info": [_option("devices", "Plans as if there were so many devices.", _POSITIVE), *shared],
        "evaluate": [
            *(
                _option(name, "One a layer, or a schedule's parameters.", Numbers())
                for name in ("gamma", "beta", "alpha", "theta")
            ),
            _option("angles", "A result folder, a study, or a JSON file of angles.", metavar="PATH"),
            _flag("fixed-angles", "Takes the best angles of the regular tree that the problem resembles."),
            _flag("gradient", "Report the gradient too."),
            *_EXTRAS,
            _SEED,
            *shared,
        ],
        "train": [
            *_EFFORT,
            _flag("shared", "Trains one set of angles for the mean over all problems."),
            _option("optimizer", "By default one is chosen to suit the ansatz.", tuple(OPTIMIZERS)),
            _option(
                "learning-rate", "Of --optimizer; 0.05 by default.", click.FloatRange(0, 1e6, min_open=True)
            ),
            _OBJECTIVE,
            _flag("trajectory", "Stores the angles of every step."),
            _option(
                "initial",
                "A result folder, a study, or a JSON file of angles, to start from.",
                metavar="PATH",
            ),
            _option("gamma-range", "At depth 1, the range in which gamma is searched.", Interval()),
            *_EXTRAS,
            *shared,
        ],
        "recursive": [
            _option("cutoff", "The variables left to enumerate.", _NATURAL, default=8),
            *_EFFORT,
            _OBJECTIVE,
            *shared,
        ],
        "score": [
            *shared,
            click.Argument(["counts"], metavar="COUNTS"),
            _option(
                "readout", "Corrects for this probability that a bit flips; or one per variable.", Numbers()
            ),
            _option("cvar", "The share of the best shots for CVaR.", float, default=0.1, metavar="ALPHA"),
            _option("angles", "A trained result, whose correlations are the prediction.", metavar="PATH"),
            _EFFORT[-1],
        ],
        "compare": [
            click.Argument(["source"], metavar="RESULT...", nargs=-1, required=True),
            _option("title", "Of the picture."),
            *MACHINE,
            *OUTPUT,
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
            _option(
                "points", "An .npz or JSON file with a batch of angles, in place of a grid.", metavar="PATH"
            ),
            _OBJECTIVE,
            *shared,
        ],
        "run": [
            click.Argument(["config"], metavar="CONFIG.toml"),
            _option(
                "set",
                "Overrides a key everywhere, or in one job as JOB.KEY.",
                metavar="KEY=VALUE",
                multiple=True,
            ),
            *MACHINE,
            *OUTPUT,
        ],
    }
