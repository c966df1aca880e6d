"""Runs the tutorials, and puts their pictures beside them."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

for page in sorted((Path(__file__).resolve().parents[1] / "docs" / "tutorials").glob("*.md")):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, page.parent)
