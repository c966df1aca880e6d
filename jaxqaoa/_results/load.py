"""`load`: from an output folder back to its result."""

from __future__ import annotations

import os

import numpy as np

from jaxqaoa import _files
from jaxqaoa._errors import FormatError
from jaxqaoa._records.migrations import parse_record
from jaxqaoa._results.comparison import Comparison
from jaxqaoa._results.depths import DepthStudy
from jaxqaoa._results.ensemble import load_ensemble
from jaxqaoa._results.landscape import Landscape
from jaxqaoa._results.replacement import CHECKPOINT, DEPTHS, NOISELESS, RESULT, complete_replacement
from jaxqaoa._results.result import Result
from jaxqaoa._results.score import StoredScore
from jaxqaoa._results.training import TrainResult

_KINDS = {"train": TrainResult, "sweep": Landscape, "compare": Comparison, "score": StoredScore}


def load(path: str | os.PathLike) -> Result:
    """Opens a stored result.

    Args:
        path: A folder that `out=`, `save` or `--out` wrote.

    Returns:
        The result, of the same class as before. The values of a landscape are mapped into memory, not read.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> jq.train(qaoa, out="trained").expectation == jq.load("trained").expectation
    True
    """
    folder = _files.as_path("path", path)
    if folder.name == RESULT:
        folder = folder.parent
    complete_replacement(folder)
    if not (folder / RESULT).exists() and (folder / CHECKPOINT).exists():
        raise FormatError(f"{folder} holds an unfinished run; finish it with resume=True (--resume)")
    record = parse_record(folder / RESULT, (folder / RESULT).read_bytes())
    if record.is_of_many:
        return load_ensemble(folder, record)
    if record.kind == "depths":
        if not (depths := record.settings.depths):
            raise FormatError(f"{folder / RESULT} is damaged: 'depths' must list whole numbers")
        results = [load(folder / DEPTHS / str(depth)) for depth in depths]
        ideal = [load(folder / DEPTHS / f"{depth}{NOISELESS}") for depth in depths if record.settings.noise]
        return DepthStudy(record.json, results, ideal)
    if not (record.has("arrays") and all(name.isidentifier() for name in record.arrays)):
        raise FormatError(f"{folder / RESULT} is damaged: 'arrays' must list plain names")
    arrays = {}
    for name in record.arrays:
        file = folder / f"{name}.npy"
        try:
            mapped = np.load(file, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError, OSError) as error:
            raise FormatError(f"{file} is missing or damaged: {error}") from None
        arrays[name] = mapped if name == "values" else np.array(mapped)
    return _KINDS.get(record.kind, Result)(record.json, arrays)
