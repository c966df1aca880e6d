"""The benchmarks run where only their own extra is installed."""

import subprocess
import sys

from tests.helpers import ROOT


def test_the_helpers_of_the_benchmarks_need_no_test_tools():
    code = "import sys, benchmarks.timing; print(sys.modules.keys() & {'pytest', 'hypothesis'})"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"
