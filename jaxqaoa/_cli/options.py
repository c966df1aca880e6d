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
    _option("problem", "The problem that a graph stands for. The default is MaxCut.", PROBLEMS),
    _option("k", "The number of colours for --problem max-k-cut. The default is 3.", click.IntRange(2)),
    _option(
        "format",
        f"The file's format, which by default is detected: {', '.join(FORMATS)}.",
        FORMATS,
        metavar="NAME",
    ),
    _option(
        "sense",
        "Whether the cost is maximised or minimised. By default the file's format decides.",
        ("max", "min"),
    ),
    _option("exactly", "Allows only states with K bits set.", _NATURAL, metavar="K"),
    _flag("constrained", "Gives an independent set constraints in place of a penalty."),
    _flag("penalized", "Turns constraints into penalties."),
    _option(
        "penalty-weight",
        "The weight of the penalties of --penalized. The default is large enough to keep the optima.",
        float,
    ),
    _option(
        "unbalanced",
        "With --penalized, an inequality that has the room h left costs -A h + B h², and needs no "
        "slack bits.",
        Numbers(),
        metavar="A,B",
    ),
    _option(
        "keep",
        "With --penalized, the positions of the constraints that stay constraints, counted from 0.",
        Indices(),
    ),
    _option("penalty", "The penalty of an independent set.", float),
    _option("phase", "A problem whose cost is used in the circuit's phase layers.", metavar="PROBLEM"),
    _option("phase-penalty", "Gives an independent set a phase with this penalty.", float),
    _option(
        "duplicates",
        "Whether repeated entries are added up, or the first or the last one is kept.",
        DUPLICATES,
    ),
    _option("encoding", "The file's text encoding."),
    click.Option(["--header/--no-header"], default=None, help="Whether a table begins with a header."),
    _option(
        "columns",
        "The columns of an edge's two ends and of its weight, by name or by number counted from 1.",
        metavar="U,V[,W]",
    ),
    _option("weight", "The name of the column or attribute that holds the weights, or 'none'."),
    _option("decimal", "The decimal mark.", (".", ",")),
    _option("index", "Which problem to read if the file has several, counted from 0.", _NATURAL),
    _option(
        "zeros",
        "With --problem tsp, whether a zero means that there is no road, or a road of length zero.",
        ZEROS,
    ),
    click.Option(
        ["--directed/--no-directed"],
        default=None,
        help="With --problem tsp, whether a road that is listed in one direction is one-way.",
    ),
]
_CIRCUIT = [
    _option(
        "ansatz",
        "The mixer and the initial state. The default is that of the result given, or else qaoa.",
        ANSATZE,
    ),
    click.Option(
        ["--depth", "-p"],
        type=Depths(),
        help="The number of layers. The default is that of the angles given, or else 1. With a range "
        "such as 1:8, train starts each depth from the one before.",
    ),
    _flag("multi-angle", "Gives each term its own gamma, and each qubit of a product mixer its own beta."),
    _option(
        "schedule",
        "The schedule is ramp, fourier:MODES or none. With a schedule, gamma and beta are its parameters.",
        ScheduleName(),
    ),
    _option("mixer", "The form of XQAOA's mixer. The default is x=y.", ("x=y", "xy", "y")),
    _option(
        "relaxation",
        "A file with the relaxed solution of a warm start, as one number per variable. The default "
        "is a local optimum.",
        metavar="FILE",
    ),
    _option(
        "epsilon",
        "How far the relaxed solution of a warm start is kept from 0 and 1. The default is 0.25.",
        float,
    ),
    _option(
        "threshold",
        "With the Grover mixer, the phase marks the states whose cost is better than this. With "
        "auto, train chooses it.",
        Threshold(),
    ),
    _option("pairs", "The pairs on which the XY mixer acts. The default is ring.", ("ring", "complete")),
    _option("mixer-steps", "The number of sweeps per layer of the XY mixer. The default is 1.", _POSITIVE),
    _option(
        "noise",
        "The probabilities of errors, such as depolarizing=0.01,readout=0.02. The other names are "
        "dephasing, damping, and gate_error for a device's two-qubit gates. For one probability per"
        " variable, write 0.01:0.03:0.02.",
        Rates(),
    ),
    _option("plan-for", "The kind of device to plan for. The default is the kind in use.", TARGETS),
]
MACHINE = [
    _option("precision", "The precision of the computation.", ("float64", "float32"), default="float64"),
    _option(
        "device",
        "Where to compute. With auto, a GPU is used if JAX finds one.",
        ("auto", "cpu", "gpu"),
        default="auto",
    ),
    _flag("distributed", "Joins the other processes of a Slurm or MPI job."),
    _option(
        "coordinator",
        "The address of process 0. It is needed under Open MPI 5, and for processes that you start by hand.",
        metavar="HOST:PORT",
    ),
    _option(
        "processes",
        "The number of processes. It is needed with --coordinator, except under Slurm and Open MPI.",
        _POSITIVE,
    ),
    _option("process-id", "With --processes, the number of this process, counted from 0.", _NATURAL),
    _option(
        "gpus", "With several processes, the GPUs that this one takes on its node, such as 0,1.", Indices()
    ),
]
OUTPUT = [
    _option("out", "A folder in which to store result.json, the arrays and the pictures.", metavar="DIR"),
    _flag("resume", "Continues the run in --out."),
    _flag("overwrite", "Replaces the run in --out."),
    _flag("json", "Prints the result as one JSON object."),
    _flag("quiet", "Prints no progress bars and no notes."),
]
_EXTRAS = [
    _option("shots", "Draws this many shots from the state.", _POSITIVE),
    _option("qasm", "Writes the circuit as OpenQASM 3.", metavar="FILE"),
]
_SEED = _option(
    "seed",
    "The seed of the starting points, of the shots, and of the choice among ties.",
    _NATURAL,
    default=0,
)
_OBJECTIVE = _option(
    "objective", "The objective is expectation, cvar:ALPHA, gibbs:ETA or optimum-probability."
)
_EFFORT = [
    _option(
        "starts",
        "The number of starting points. The default is between 1 and 32, and is lower where an "
        "evaluation is expensive.",
        _POSITIVE,
    ),
    _option("steps", "The largest number of steps per start.", _NATURAL),
    _SEED,
    _option("optimum", "The best cost, if you know it. It is used for the approximation ratio.", float),
]


def circuit_options() -> list[click.Option]:
    """The options of the circuit, including the registered methods and the options that they declare."""
    names, own = method_names(), []
    for name, owners in option_owners().items():
        field = next(field for field in owners[0].option_fields if field.name == name)
        kind = (click.IntRange if isinstance(field.default, int) else click.FloatRange)(
            field.metadata["least"]
        )
        methods = " or ".join(owner.name for owner in owners)
        help = f"{field.metadata['help']}, with --method {methods}. The default is {field.default}."
        own.append(_option(name.replace("_", "-"), help, kind))
    return [
        *_CIRCUIT,
        _option("method", f"The method is one of {', '.join(names)}.", names, default="auto", metavar="NAME"),
        *own,
        _option(
            "memory-limit",
            "The memory of one device, such as 4GB. The default is half of the host's memory, or most "
            "of a GPU's.",
        ),
    ]


def by_command() -> dict[str, list[click.Parameter]]:
    shared = [*READING, *circuit_options(), *MACHINE, *OUTPUT]
    return {
        "info": [
            _option(
                "devices",
                "Plans as if there were this many devices, over which a state vector can be split.",
                _POSITIVE,
            ),
            *shared,
        ],
        "evaluate": [
            *(
                _option(name, "One number per layer, or the parameters of a schedule.", Numbers())
                for name in ("gamma", "beta", "alpha", "theta")
            ),
            _option(
                "angles",
                "Takes the angles from the folder of a result or a study, or from a JSON file.",
                metavar="PATH",
            ),
            _flag("fixed-angles", "Takes the best angles of the regular tree that the problem resembles."),
            _flag("gradient", "Reports the gradient too."),
            *_EXTRAS,
            _SEED,
            *shared,
        ],
        "train": [
            *_EFFORT,
            _flag("shared", "Trains one set of angles for the mean over all problems."),
            _option(
                "optimizer", "The optimiser. By default one is chosen to suit the ansatz.", tuple(OPTIMIZERS)
            ),
            _option(
                "learning-rate",
                "The learning rate of --optimizer. The default is 0.05.",
                click.FloatRange(0, 1e6, min_open=True),
            ),
            _OBJECTIVE,
            _flag("trajectory", "Stores the angles of every step."),
            _option(
                "initial",
                "Starts from the angles in the folder of a result or a study, or in a JSON file.",
                metavar="PATH",
            ),
            _option("gamma-range", "At depth 1, the range in which gamma is searched.", Interval()),
            *_EXTRAS,
            *shared,
        ],
        "recursive": [
            _option(
                "cutoff",
                "The recursion stops at this many variables, and then tries all their assignments.",
                _NATURAL,
                default=8,
            ),
            *_EFFORT,
            _OBJECTIVE,
            *shared,
        ],
        "score": [
            *shared,
            click.Argument(["counts"], metavar="COUNTS"),
            _option(
                "readout",
                "Corrects for readout errors. Give the probability that a bit flips, as one number or one "
                "per variable.",
                Numbers(),
            ),
            _option(
                "cvar",
                "The share of the shots that count as the best for CVaR.",
                float,
                default=0.1,
                metavar="ALPHA",
            ),
            _option(
                "angles",
                "A trained result. The measured correlations are compared with those that it predicts.",
                metavar="PATH",
            ),
            _EFFORT[-1],
        ],
        "compare": [
            click.Argument(["source"], metavar="RESULT...", nargs=-1, required=True),
            _option("title", "The title of the picture."),
            *MACHINE,
            *OUTPUT,
        ],
        "sweep": [
            *(
                _option(
                    name,
                    "The values of this angle, with both ends included. The default is 1,000 values over a "
                    "useful range.",
                    Span(),
                )
                for name in ("gamma", "beta")
            ),
            *(
                _option(name, f"Sweeps any angle, or one of its entries, instead of --{other}.", NamedSpan())
                for name, other in (("x", "gamma"), ("y", "beta"))
            ),
            _option(
                "through",
                "Takes the angles that are not swept from the folder of a result, or from a JSON file.",
                metavar="PATH",
            ),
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
