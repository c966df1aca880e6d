"""The command line and scripts, in processes of their own."""

import json
import os
import subprocess
import sys

from tests.helpers import ROOT

COMMAND = [sys.executable, "-m", "jaxqaoa"]


def environment(**extra):
    return os.environ | {"PYTHONPATH": str(ROOT)} | extra


def start(*arguments, **settings):
    settings = {"env": environment(), "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
    return subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **settings)


def finish(process):
    """The JSON that a successful process printed last."""
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return json.loads(output.splitlines()[-1])


def run_script(code, **extra):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return finish(
        subprocess.Popen([sys.executable, "-c", code], text=True, env=environment(**extra), **pipes)
    )
