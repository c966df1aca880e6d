"""Whether a stored run is the one that is asked for."""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._records.record import Json, Probe, Record

# If these are left open, a resumed run takes the stored ones, whatever today's defaults are.
DEFAULTED = ("optimizer", "starts", "steps")
# Relative tolerances. Another processor rounds differently, and a probe adds up many roundings.
_SETTING, _SIGNATURE = 1e-12, 1e-4
_PROBE = {"float64": 1e-8, "float32": 1e-4}


def _agree(old: Any, new: Any, tolerance: float) -> bool:
    """A key that one side lacks counts as None."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_agree(old.get(key), new.get(key), tolerance) for key in old.keys() | new.keys())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_agree(x, y, tolerance) for x, y in zip(old, new))
    if float in (type(old), type(new)) and {type(old), type(new)} <= {int, float}:
        return math.isclose(old, new, rel_tol=tolerance) or (math.isnan(old) and math.isnan(new))
    return bool(old == new)


def _compared(record: Record) -> Json:
    """The settings as they would be stored, but without the probes."""
    settings = json.loads(json.dumps(record.settings.json))
    plain = {name: x for name, x in settings.items() if not name.endswith(("_probe", "_signature"))}
    return {"command": record.kind, "problem": record.problem.fingerprint} | plain


@dataclass(frozen=True)
class Wanted:
    """A run that is asked for.

    A stored run must agree with it, except in the settings that are `left_open`.
    """

    record: Record
    left_open: Collection[str] = ()
    # The `optimizer_signature` of this run's optimiser, from the number of steps.
    signature: Callable[[int], Probe] | None = None

    def difference(self, stored: Record) -> str | None:
        """The first setting in which the two runs differ, in words."""
        before, now, skipped = _compared(stored), _compared(self.record), set(self.left_open)
        old, new = stored.settings, self.record.settings
        if old.initial_probe and new.initial_probe:
            # The digest changes with the last bit, and interpolated angles may differ in that bit.
            skipped.add("initial")
        for name in now | before:
            if name not in skipped and not _agree(before.get(name), now.get(name), _SETTING):
                theirs, ours = _checks.brief(before.get(name)), _checks.brief(now.get(name))
                return f"its {name} is {theirs}, and this run's is {ours}"
        signature = self.signature(old.steps or 0) if self.signature and old.optimizer_signature else None
        rounding = _PROBE[new.precision] if new.has("precision") else 0
        # The user's own optimiser and objective, and the initial angles, are known by a few numbers each.
        for name, probe, stored_probe, tolerance in (
            ("optimizer", new.optimizer_probe, old.optimizer_probe, rounding),
            ("optimizer", signature, old.optimizer_signature, _SIGNATURE),
            ("objective", new.objective_probe, old.objective_probe, rounding),
            ("objective", new.objective_probe, old.objective_signature, _SIGNATURE),
            ("initial", new.initial_probe, old.initial_probe, _SETTING),
        ):
            # The optimiser's probe grows with the number of steps, which a resumed run may leave open.
            pairs = zip(probe or (), stored_probe or ())
            if name not in self.left_open and not all(_agree(x, y, tolerance) for x, y in pairs):
                return f"its {name} is not the one that this run gives"
        return None

    def take_defaults(self, stored: Record) -> None:
        kept = (name for name in DEFAULTED if name in self.left_open)
        self.record.settings.json.update(stored.settings.subset(*kept))
