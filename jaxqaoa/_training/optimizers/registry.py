"""The optimisers that `--optimizer` names. `--help` reads them, so each is imported only when it is made."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxqaoa._errors import InputError


def _from_optax(name: str, default_rate: float | None, learning_rate: float | None = None) -> Any:
    import optax

    return getattr(optax, name)(learning_rate or default_rate)


# Each makes an `Optimizer` or an optax transformation, and may take a `learning_rate`.
OPTIMIZERS: dict[str, Callable[..., Any]] = {
    "adam": functools.partial(_from_optax, "adam", 0.05),
    "adamw": functools.partial(_from_optax, "adamw", 0.05),
    "lbfgs": functools.partial(_from_optax, "lbfgs", None),
    "rmsprop": functools.partial(_from_optax, "rmsprop", 0.05),
    "sgd": functools.partial(_from_optax, "sgd", 0.05),
}


def optimizer_named(name: str | None, learning_rate: float | None) -> Any:
    """The optimiser of this name.

    A learning rate without a name means Adam, and with neither `train` chooses.
    """
    if learning_rate is None:
        return name and OPTIMIZERS[name]()
    make = OPTIMIZERS[name or "adam"]
    if "learning_rate" not in inspect.signature(make).parameters:
        raise InputError(f"--learning-rate does not apply to --optimizer {name}")
    return make(learning_rate=learning_rate)
