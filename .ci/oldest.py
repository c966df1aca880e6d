"""Prints each lower bound of pyproject.toml as a pin, for pip's --constraint."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["test"]:
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
        if requirement.startswith("jax>="):
            print(requirement.replace("jax>=", "jaxlib=="))
