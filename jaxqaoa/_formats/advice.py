"""Turns the remedies that a refusal suggests into advice.

It keeps those under which the whole file is read.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from jaxqaoa._errors import Refusal
from jaxqaoa._formats.options import option
from jaxqaoa._formats.text.document import Document, Rejection, Remedy

# A remedy may need one more beside it, such as a format and then a rule for repeats.
_MOST_STEPS = 3
_MOST_OFFERED = 6


def _that_work(
    document: Document, refusal: Rejection, read: Callable[[Document], Any], steps: int
) -> list[Remedy]:
    found = []
    for remedy in refusal.remedies:
        if any(getattr(document.options, name) is not None for name in remedy):
            continue
        trial = document.with_options(**remedy)
        trial.is_trial = True
        try:
            read(trial)
        except Refusal:
            if steps > 1 and trial.refusal:
                found += [remedy | more for more in _that_work(trial, trial.refusal, read, steps - 1)]
        else:
            found.append(remedy)
    return found


def advice(document: Document, refusal: Rejection, read: Callable[[Document], Any]) -> str:
    found = _that_work(document, refusal, read, _MOST_STEPS)
    alone: dict[str, list] = defaultdict(list)
    for remedy in found:
        if len(remedy) == 1:
            alone[next(iter(remedy))] += remedy.values()
    offers = [option(name, *values) for name, values in alone.items()]
    if not offers:
        offers = [" and ".join(option(name, value) for name, value in remedy.items()) for remedy in found]
    return (
        f"; settle it with {', or with '.join(list(dict.fromkeys(offers))[:_MOST_OFFERED])}" if offers else ""
    )
