import ast

import networkx as nx

from tests.helpers import ROOT


def test_no_modules_import_each_other():
    """Imports inside functions and for type checkers count too."""
    paths = {".".join(x.relative_to(ROOT).with_suffix("").parts): x for x in (ROOT / "jaxqaoa").rglob("*.py")}
    imports = nx.DiGraph(
        (module, target)
        for module, path in paths.items()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        for target in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        if target in paths
    )
    assert len(imports) > 100 and next(nx.simple_cycles(imports), None) is None
