"""Other libraries' objects. The libraries stay optional, and load only when they are needed."""

import importlib
from typing import Any


def optional(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(f"this needs {package}, which is optional: pip install {package}") from error
