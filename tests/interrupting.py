"""Stops a run in its middle."""

import contextlib
import itertools
from unittest import mock

import pytest


@contextlib.contextmanager
def interrupted(checkpoints):
    """Inside, a run saves whenever it may, and is stopped by Ctrl-C once it has saved this many times."""
    saved = itertools.count(1)

    @contextlib.contextmanager
    def saving(_):
        yield
        if next(saved) >= checkpoints:
            raise KeyboardInterrupt

    timer = mock.patch.multiple("jaxqaoa._results.archives.CheckpointTimer", is_due=True, saving=saving)
    with timer, pytest.raises(KeyboardInterrupt):
        yield
