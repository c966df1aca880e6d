"""Writes the git commit into a built package, so that its results can store it."""

import runpy
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        self.folder, package = tempfile.TemporaryDirectory(), Path(self.root, "jaxqaoa")
        module = runpy.run_path(str(package / "_commit.py"))
        name = module["FILE_NAME"]
        # An editable installation asks git each time, and a source distribution has the file already.
        if version != "editable" and not (package / name).exists() and (commit := module["commit"]()):
            (file := Path(self.folder.name, name)).write_text(commit)
            build_data["force_include"][str(file)] = f"jaxqaoa/{name}"

    def finalize(self, version: str, build_data: dict, artifact_path: str) -> None:
        self.folder.cleanup()
