"""The product trees and the contraction programs, which several methods have."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxqaoa._methods.contraction.program import FIRST_INPUT, Programs
from jaxqaoa._methods.padding.ladder import moved, pad_each, pad_parts, padded_size
from jaxqaoa._methods.products import ROW_WIDTH, ProductTree
from jaxqaoa._numerics.indexing import pad


def padded_tree(
    tree: ProductTree, old: Sequence[int], new: Sequence[int], least: list[int]
) -> tuple[ProductTree, np.ndarray]:
    """The tree with levels of at least the given sizes, and the new place of each entry of its table.

    Its factors are consecutive parts, which grow from their `old` sizes to the `new` ones.
    """
    levels = [*tree.levels, *[np.zeros((1, 1), np.int32)] * (len(least) - len(tree.levels))]
    levels[0] = moved(levels[0], old, new)
    rows = [level.shape[1] for level in levels]
    sizes = [padded_size(count, least[min(k, len(least) - 1)]) for k, count in enumerate(rows)]
    unread = sum([sum(old), *rows][: tree.first_read])
    places = moved(np.arange(unread, sum(old) + sum(rows)), [*old, *rows], [*new, *sizes])
    return ProductTree(tuple(pad(pad(x, ROW_WIDTH), size, 1) for x, size in zip(levels, sizes)), 0), places


def padded_programs(
    programs: Programs,
    *,
    count: int,
    steps: int,
    patterns: int,
    values: tuple[int, int],
    inputs: int,
    buffer: int,
) -> Programs:
    """Pads the programs to at least the given sizes, and their outputs to a new count.

    Spare inputs land on the places of results, which are written before they are read.
    """
    inputs, steps = padded_size(programs.input_size, inputs), padded_size(len(programs.targets), steps)
    slopes = programs.results.shape[1] - values[0]
    results = pad_parts(programs.results, (values[0], slopes), (values[1], inputs * bool(slopes)), 1)
    count = padded_size(len(programs.spans), count)
    return dataclasses.replace(
        programs,
        **{
            name: pad_each(getattr(programs, name), steps)
            for name in ("starts", "offsets", "summed", "pattern_rows", "targets")
        },
        patterns=pad(programs.patterns, padded_size(len(programs.patterns), patterns)),
        spans=pad(programs.spans, count),
        results=pad(results, count),
        input_size=inputs,
        buffer_size=padded_size(max(programs.buffer_size, FIRST_INPUT + inputs), buffer),
    )
