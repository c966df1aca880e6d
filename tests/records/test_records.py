"""Stored records: their types, and the migration from version 1."""

import json
import shutil

import pytest

import jaxqaoa as jq
from tests.records.test_releases import THIRD


def edited(folder, name, edit):
    shutil.copytree(THIRD / name, folder, dirs_exist_ok=True)
    record = json.loads((folder / "result.json").read_text())
    edit(record)
    (folder / "result.json").write_text(json.dumps(record))
    return folder


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("expectation", "high"),
        ("angles", [0.1]),
        ("notes", "one"),
        ("exact", "yes"),
        ("labels", {"terms": 3}),
    ],
)
def test_a_field_of_another_type_is_refused_by_its_name(tmp_path, key, value):
    with pytest.raises(jq.FormatError, match=f"damaged: '{key}'"):
        jq.load(edited(tmp_path, "adam", lambda record: record.update({key: value})))


def test_keys_that_a_user_added_are_kept_and_stored_again(tmp_path):
    result = jq.load(edited(tmp_path / "first", "adam", lambda record: record.update(laboratory={"room": 3})))
    result.record["remark"] = "a rerun"
    result.save(tmp_path / "second")
    again = jq.load(tmp_path / "second").record
    assert (again["laboratory"], again["remark"], again["format_version"]) == ({"room": 3}, "a rerun", 2)


@pytest.mark.parametrize("name", ["adam", "belief_propagation", "own_objective", "sweep", "recursive"])
def test_the_migration_changes_only_the_settings_and_leaves_the_file_alone(name):
    text = (THIRD / name / "result.json").read_text()
    stored, migrated = json.loads(text), jq.load(THIRD / name).record
    assert {key for key in stored if stored[key] != migrated[key]} <= {"format_version", "settings"}
    assert stored["settings"].keys() <= migrated["settings"].keys()
    assert (THIRD / name / "result.json").read_text() == text


def test_the_migration_states_the_defaults_and_probes_of_version_1(tmp_path):
    def without_defaults(record):
        record["settings"].pop("bond_dimension", None), record["settings"].pop("exact", None)

    settings = jq.load(edited(tmp_path, "belief_propagation", without_defaults)).record["settings"]
    assert (settings["bond_dimension"], settings["exact"]) == (8, False)
    settings = jq.load(THIRD / "adam").record["settings"]
    assert settings["optimizer"] == "own" and settings["optimizer_signature"] == [1.05, 2.0076]


@pytest.mark.parametrize(("title", "stored"), [(3, "3"), (0, None)])
def test_a_title_that_is_a_number_is_stored_as_text(tmp_path, title, stored):
    released = edited(tmp_path / "released", "ensemble", lambda record: record.update(title=title))
    jq.train(jq.compile_all([jq.Problem({(0, 1): 1})], jq.ProductMixer()), title=title, out=tmp_path / "new")
    assert jq.load(released).record["title"] == jq.load(tmp_path / "new").record["title"] == stored
