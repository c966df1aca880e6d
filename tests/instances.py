"""The public instances, which are not in this repository."""

import json

import pytest

from tests.helpers import ROOT

DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public instances are not beside this checkout")


def load_data(name, missing):
    return json.loads((DATA / name).read_text()) if DATA.is_dir() else missing
