"""The starts as a checkpoint's named arrays. They have no padding, so the padded sizes may change."""

from typing import Any

import jax

from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._errors import FormatError
from jaxqaoa._numerics.arrays import pad_to
from jaxqaoa._records.migrations import with_named_state
from jaxqaoa._records.record import Arrays
from jaxqaoa._training.steps import Optimization, Starts


def _by_name(starts: Starts) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(starts)
    return {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}


def as_arrays(task: Optimization, shapes: Shapes, starts: Starts) -> Arrays:
    like = _by_name(task.layout(shapes, len(starts.status)))
    return {
        name: pad_to(x, own.shape)
        for (name, own), x in zip(like.items(), jax.tree.leaves(starts), strict=True)
    }


def saved_starts(task: Optimization, shapes: Shapes, count: int, saved: Arrays) -> Starts:
    layout = _by_name(task.layout(shapes, count))
    saved = with_named_state(saved, [name for name in layout if name.partition(".")[0] == "state"])
    for name, like in layout.items():
        if name not in saved or (saved[name].shape, saved[name].dtype) != (like.shape, like.dtype):
            raise FormatError(
                f"the checkpoint's {name!r} does not fit this optimiser; use the optax that wrote it"
            )
    padded = task.layout(dict(task.shapes), count)
    arrays = [pad_to(saved[name], like.shape) for name, like in _by_name(padded).items()]
    return jax.tree.unflatten(jax.tree.structure(padded), arrays)
