"""The large public files, which are not in this repository. `JAXQAOA_TEST_DATA` names their folder."""

import json
import os
from pathlib import Path

import pytest

DATA = Path(folder) if (folder := os.environ.get("JAXQAOA_TEST_DATA")) else None
needs_data = pytest.mark.skipif(DATA is None, reason="JAXQAOA_TEST_DATA does not name the public files")


def load_data(name, missing):
    return json.loads((DATA / name).read_text()) if DATA else missing
