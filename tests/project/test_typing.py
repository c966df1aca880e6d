import re

import pytest

from tests.helpers import ROOT

PROGRAM = """
import jaxqaoa as jq
qaoa = jq.compile(jq.labs(4), jq.ProductMixer(depth=2))
value: float = jq.train(qaoa, starts=2).expectation
jq.trian(qaoa)
jq.ProductMixer(depht=2)
jq.train(qaoa, strats=2)
text: str = qaoa.expectation(jq.train(qaoa))
"""


@pytest.mark.long
def test_a_type_checker_sees_names_arguments_and_results(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)
    (tmp_path / "program.py").write_text(PROGRAM)
    report = api.run([str(tmp_path / "program.py")])[0]
    assert set(re.findall(r":(\d+): error", report)) == set("5678")
