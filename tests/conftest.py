import gc
import os

import jax
import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

import tests.quick_compiling  # noqa: F401
from jaxqaoa._runtime import programs
from jaxqaoa._training import run

jax.config.update("jax_enable_x64", True)
# The command line must not write to the cache of whoever runs the tests.
os.environ["JAXQAOA_CACHE_DIR"] = ""

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def rough_pictures(request, monkeypatch):
    """A layout draws each picture twice. The tests of the manual, of results and of configs keep theirs."""
    if request.path.stem not in ("test_docs", "test_results", "test_command_line"):
        save = Figure.savefig
        monkeypatch.setattr(Figure, "get_layout_engine", lambda _: None)
        monkeypatch.setattr(Figure, "savefig", lambda *x, **options: save(*x, **options | {"dpi": 30}))


@pytest.fixture(autouse=True)
def no_earlier_trainings():
    """A training would otherwise be fused, and round differently, because of those in other tests."""
    run._trainings_begun.clear()


@pytest.fixture
def optimised(monkeypatch):
    """For a test that spends its time running programs, not compiling them."""
    monkeypatch.setitem(programs._CPU_OPTIONS, "xla_backend_optimization_level", 2)
    monkeypatch.setitem(programs._CPU_OPTIONS, "xla_llvm_disable_expensive_passes", False)
    monkeypatch.setattr(programs, "_loaded", {})


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The quick run has every test that is not marked `long`, `slow` or `gpu_compiler`.

    Under `first_case_is_quick`, all cases of a test but its first are long. With `per="name"`, the first case
    for each value of that argument is quick.
    """
    seen = set()
    for item in items:
        if marker := item.get_closest_marker("first_case_is_quick"):
            kind = item.function, item.callspec.params[marker.kwargs["per"]] if marker.kwargs else None
            if kind in seen:
                item.add_marker(pytest.mark.long)
            seen.add(kind)


def pytest_collection_finish():
    """Later collections of garbage pass over all that the tests have imported."""
    gc.freeze()


def pytest_sessionfinish():
    """So do pytest's last five, over all that JAX has cached."""
    gc.freeze()
