"""The fields of result.json. A change to their meaning needs a new `FORMAT_VERSION`, and a migration."""

# Each reading of a default copies it.
# ruff: noqa: RUF012

import hashlib
from typing import Any

import numpy as np

from jaxqaoa._records.json_object import NO_DEFAULT, JsonObject

FORMAT, FORMAT_VERSION = "jaxqaoa-result", 2
Json = dict[str, Any]
Arrays = dict[str, np.ndarray]
# A few numbers by which a function or an array is recognised. JSON has no NaN.
Probe = list[float | None]
# The only key of the noise, where many problems differ in it.
BY_PROBLEM = "by problem"


class ProblemSummary(JsonObject):
    """The summary of one problem, or of many."""

    fingerprint: str | None = None
    name: str | None = None
    variables: int | None = None
    terms: int | None = None
    sense: str | None = None
    notes: list[str] = []
    constraints: int = 0
    penalized: bool = False
    problems: int = 0


class StoredAnsatz(JsonObject):
    """It also has the other arguments of its class."""

    name: str
    depth: int = NO_DEFAULT
    multi_angle: bool = False
    schedule: Json | None = None
    threshold: float | str | None = None


class Settings(JsonObject):
    """All that decides a result, and that a resumed run must agree on.

    It also has the ansatz, the method's options, and the arguments of the other commands.
    """

    method: str | None = None
    exact: bool = True
    precision: str = NO_DEFAULT
    # The rates that are not zero.
    noise: Json | None = None

    # Training. An ensemble has None where each problem has its own default.
    optimizer: str | None = None
    optimizer_options: Json | None = None
    objective: str = "expectation"
    starts: int | None = None
    steps: int | None = None
    seed: int = 0
    initial: str | None = None
    gamma_range: list[float] | None = None
    trajectory: bool | None = None
    optimizer_probe: Probe | None = None
    objective_probe: Probe | None = None
    initial_probe: Probe | None = None
    # The cruder probes of version 1, which have five digits.
    optimizer_signature: Probe | None = None
    objective_signature: Probe | None = None

    # A depth study.
    depths: list[int] = []
    shared: bool | None = None
    # The angles that a study gave to this problem.
    given: str | None = None


class Labels(JsonObject):
    """What keeps the angles of single terms and variables meaningful."""

    variables: list[str]
    terms: list[list[int]]


class StoredEstimate(JsonObject):
    value: float
    error: float
    notes: list[str]


class StoredSolution(JsonObject):
    """It has the other fields of `Solution` too."""

    assignment: Json
    is_decoded: bool = False


class Outcome(JsonObject):
    """What was found for one problem."""

    title: str | None = None
    problem: ProblemSummary = NO_DEFAULT
    settings: Settings = NO_DEFAULT
    # Why the problem failed.
    error: str | None = None

    method: str | None = None
    exact: bool = True
    caveat: str | None = None
    cyclic_share: float | None = None
    warning: str | None = None

    # The best point.
    angles: dict[str, list] = NO_DEFAULT
    angle_notes: list[str] = []
    expectation: float = NO_DEFAULT
    gradient: dict[str, list] = {}
    estimate: StoredEstimate | None = None
    feasible_probability: float | None = None
    objective: float = NO_DEFAULT
    optimum: float | None = None
    expectation_ratio: float | None = None

    # From the command line.
    plan: Json | None = None
    solution: StoredSolution | None = None
    cost: float = NO_DEFAULT
    steps: list[Json] = []
    shots: dict[str, int] = {}
    decoded_shots: dict[str, Json] = {}
    infeasible_shots: list[str] = []
    shot_summary: Json = {}

    @property
    def approximation_notes(self) -> list[str]:
        """What the estimate, the plan or the steps of a recursion say against the result."""
        return [*(self.estimate.notes if self.estimate else []), *([self.warning] if self.warning else [])]

    @property
    def noise_name(self) -> str:
        """Such as "damping 0.01, readout 0.01 to 0.03"; empty without noise."""
        if BY_PROBLEM in (noise := self.settings.noise or {}):
            return "differs by problem"
        ends = {
            name: dict.fromkeys(f"{x:.3g}" for x in (np.min(rates), np.max(rates)))
            for name, rates in noise.items()
        }
        return ", ".join(f"{name} {' to '.join(own)}" for name, own in ends.items())

    @property
    def is_unreliable(self) -> bool:
        return any(map(says_unreliable, self.approximation_notes))


class Record(Outcome):
    """A whole result.json."""

    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    # The command. For many problems it ends in " each".
    kind: str = ""
    versions: dict[str, str] = {}
    device: Json = {}
    notes: list[str] = []
    # The `.npy` files beside it.
    arrays: list[str] = NO_DEFAULT
    labels: Labels | None = None
    # Only where the settings do not describe it.
    ansatz: StoredAnsatz | None = None

    # Training. `in_domain` says whether the angles were moved to the copy nearest to zero.
    best_start: int = NO_DEFAULT
    gamma_range: list[float] | None = None
    in_domain: bool = False
    # Shared angles, on each problem.
    each: list[Outcome] = []

    # A sweep. Along each axis of a grid, the angles move in one of the `directions`.
    axes: list[str] = []
    directions: list[dict[str, list]] = []
    best_index: list[int] = NO_DEFAULT

    # A device's shots.
    score: Json = {}

    # A comparison.
    rows: list[Json] = []
    spreads: list[dict[str, list[float]]] = []

    @property
    def is_of_many(self) -> bool:
        """Whether it holds one result per problem."""
        return self.kind.endswith(" each")

    @property
    def command(self) -> str:
        return self.kind.removesuffix(" each")

    @property
    def has_ansatz(self) -> bool:
        return bool(self.ansatz or "ansatz" in self.settings.json)

    @property
    def used_ansatz(self) -> StoredAnsatz:
        return self.ansatz or StoredAnsatz.of(self.settings.json["ansatz"])


def record_of(result: Any) -> Record:
    return Record.of(result.record)


def says_unreliable(note: str) -> bool:
    return note.startswith("UNRELIABLE")


def as_title(given: object) -> str | None:
    return str(given) if given else None


def as_probe(numbers: Any) -> Probe:
    return [float(x) if np.isfinite(x) else None for x in numbers]


def digest(*arrays: Any) -> str:
    """A digest, which replaces arrays among the settings."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(repr(np.shape(array)).encode())
        total.update(np.ascontiguousarray(array, "<f8").data)
    return "sha256:" + total.hexdigest()[:32]


def as_lists(angles: dict[str, Any]) -> dict[str, list]:
    return {name: np.asarray(values, float).tolist() for name, values in angles.items()}
