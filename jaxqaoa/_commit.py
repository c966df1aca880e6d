"""The git commit of this code. The build runs this file too, so it imports nothing of the package."""

import subprocess
from pathlib import Path

_PACKAGE = Path(__file__).parent
# The build writes it into an installed copy, which has no repository.
FILE_NAME = "commit.txt"


def commit() -> str | None:
    """Its full hash, followed by `-dirty` if tracked files have changed since. None if it is not known."""
    if (written := _PACKAGE / FILE_NAME).is_file():
        return written.read_text(encoding="ascii").strip()
    # Without this test, git would answer for any repository that the environment happens to lie in.
    if not ((_PACKAGE.parent / ".git").exists() and (_PACKAGE.parent / "hatch_build.py").exists()):
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.check_output(command, cwd=_PACKAGE, text=True, stderr=subprocess.DEVNULL).strip()
    except (OSError, subprocess.CalledProcessError):
        return None
