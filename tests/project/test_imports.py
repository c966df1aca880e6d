"""Who may import whom. Imports inside functions and for type checkers count too."""

import ast
import subprocess
import sys

import networkx as nx
import pytest

from jaxqaoa._methods.registry import METHODS
from tests.helpers import ROOT

PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "jaxqaoa").rglob("*.py")
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in PATHS.items()}


def imported_by(node):
    if isinstance(node, ast.Import):
        return [each.name for each in node.names]
    if isinstance(node, ast.ImportFrom):
        return [
            name if (name := f"{node.module}.{each.name}") in PATHS else node.module for each in node.names
        ]
    return []


IMPORTS = {
    (module, x) for module, tree in TREES.items() for node in ast.walk(tree) for x in imported_by(node)
}
# `import jaxqaoa` loads nothing until a name is used.
OWN = {
    (module, target) for module, target in IMPORTS if target in PATHS and "jaxqaoa" not in (module, target)
}


def folder_of(module):
    return module.split(".")[1]


def test_no_modules_import_each_other():
    assert len(OWN) > 1000 and next(nx.simple_cycles(nx.DiGraph(OWN)), None) is None


def test_no_folders_import_each_other():
    folders = nx.DiGraph((folder_of(x), folder_of(y)) for x, y in OWN if folder_of(x) != folder_of(y))
    assert folders.has_edge("_evaluation", "_results") and next(nx.simple_cycles(folders), None) is None


def test_other_folders_use_only_the_protocol_and_the_registry_of_the_methods():
    used = {y.split(".")[2] for x, y in OWN if folder_of(y) == "_methods" != folder_of(x)}
    assert used == {"protocol", "registry"}


def test_each_method_has_its_own_folder_and_is_named_in_no_other_code():
    assert len({PATHS[type(method).__module__].parent for method in METHODS}) == len(METHODS)
    names = {method.name for method in METHODS}
    naming = {
        module
        for module, tree in TREES.items()
        if any(isinstance(node, ast.Constant) and node.value in names for node in ast.walk(tree))
    }
    # One states what an earlier release did, and the other knows a kind of graph called "tree".
    assert {x for x in naming if folder_of(x) != "_methods"} == {
        "jaxqaoa._records.migrations",
        "jaxqaoa._cli.builtin_graphs",
    }


@pytest.mark.parametrize("library", ["concurrent.futures", "jax.sharding", "jax.experimental"])
def test_only_the_runtime_shares_work_among_threads_devices_and_hosts(library):
    assert {folder_of(module) for module, target in IMPORTS if target == library} == {"_runtime"}


def test_help_lists_the_methods_and_their_options_without_jax_or_numpy():
    script = """
import sys
from jaxqaoa._cli.main import main
main(["train", "--help"], standalone_mode=False, terminal_width=1000, max_content_width=1000)
print("loaded:", [name for name in ("jax", "numpy", "optax") if name in sys.modules])
"""
    text = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert ", ".join(method.name for method in METHODS) in text and "--bond-dimension" in text
    assert text.endswith("loaded: []\n")
