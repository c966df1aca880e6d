"""A damaged file gives a problem or a clear error, never another exception. Its advice is true."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._choices import FORMATS, PROBLEMS
from tests.formats.samples import SAMPLES, offered, read

PIECES = [
    *" \t\n,;\"'[]{}()<>/#%:=-0",
    "",
    "1",
    "7",
    "nan",
    "1e999",
    "1e308",
    "9" * 30,
    "²",
    "p",
    "e",
    "h",
    "null",
    "é",
    "\0",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "problem": st.sampled_from(PROBLEMS),
        "header": st.booleans(),
        "duplicates": st.just("sum"),
        "weight": st.sampled_from(["none", "3", "weight"]),
        "columns": st.sampled_from([(2, 1), ("source", "target", 3)]),
        "decimal": st.just(","),
        "index": st.integers(0, 1),
    },
)


def assert_reads_or_explains(folder, content, **options):
    try:
        problem = read(folder, content, **options)
    except (jq.FormatError, jq.TooLargeError) as error:
        assert re.match(r".*problem(, line \d+: |: .*(finite|limit|no tour|2 cities))", str(error))
        for remedy in offered(str(error)):
            assert np.isfinite(read(folder, content, **options | remedy).weights).all()
    else:
        assert np.isfinite(problem.weights).all()


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 3), st.sampled_from(PIECES)), max_size=4),
    st.booleans(),
    st.just({}) | OPTIONS,
)
@pytest.mark.first_case_is_quick
def test_edited_samples(tmp_path_factory, name, edits, is_named, options):
    tokens = re.findall(r"\w+|\W", SAMPLES[name][0])
    for position, length, piece in edits:
        position %= len(tokens) + 1
        tokens[position : position + length] = [piece]
    format = name.partition(":")[0] if is_named else None
    assert_reads_or_explains(tmp_path_factory.getbasetemp(), "".join(tokens), format=format, **options)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.first_case_is_quick
def test_samples_cut_off_anywhere(tmp_path, name):
    text = SAMPLES[name][0]
    for length in range(len(text)):
        for format in (None, name.partition(":")[0]):
            assert_reads_or_explains(tmp_path, text[:length], format=format)


@settings(max_examples=600)
@given(
    st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.none() | st.sampled_from(FORMATS),
    OPTIONS,
)
def test_noise(tmp_path_factory, content, format, options):
    assert_reads_or_explains(tmp_path_factory.getbasetemp(), content, format=format, **options)
