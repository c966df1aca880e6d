"""A TOML config as a list of jobs. Keys at the top apply to every job that has them."""

import difflib
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import click
from click.core import ParameterSource

from jaxqaoa._cli.options import MACHINE, by_command
from jaxqaoa._errors import InputError

_COMMANDS = [name for name in by_command() if name != "run"]
_WHOLE_RUN = [*(str(option.name).replace("_", "-") for option in MACHINE), "json"]
_FLAGS = {x.name for options in by_command().values() for x in options if getattr(x, "is_flag", False)}
_PATHS = ("source", "phase", "relaxation", "angles", "initial", "through", "points", "counts")
Table = dict[str, Any]


class Job(NamedTuple):
    name: str
    command: str
    options: SimpleNamespace


def _keys(command: str) -> list[str]:
    return [str(option.name).replace("_", "-") for option in by_command()[command]]


def _load(path: Path) -> Table:
    data = path.read_bytes()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: a config must be saved as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _checked(table: Table, known: Collection[str], place: str) -> Table:
    spelled = {key.replace("_", "-"): value for key, value in table.items()}
    for key in spelled:
        if key in _WHOLE_RUN and key not in known:
            raise InputError(f"{place}: {key!r} holds for the whole run, and belongs at the top")
        if key not in known:
            nearest = difflib.get_close_matches(key.lower(), list(known), n=1, cutoff=0)[0]
            raise InputError(f"{place}: unknown key {key!r}; did you mean {nearest!r}?")
    return spelled


def _options(command: str, table: Table, place: str) -> SimpleNamespace:
    sources = table.get("source")
    sources = sources if isinstance(sources, list) else [sources]
    if not sources or not all(isinstance(source, str) for source in sources):
        raise InputError(
            f"{place}: 'source' must name a file or a built-in graph, such as source = \"graph:karate\""
        )
    if command == "score" and not isinstance(table.get("counts"), str):
        raise InputError(f"{place}: 'counts' must name the file of counts")
    words, sources = [], sources + [table.get("counts")] * (command == "score")
    for key, value in table.items():
        if (key.replace("-", "_") in _FLAGS) != isinstance(value, bool):
            raise InputError(
                f"{place}: {key!r} must {'not ' * isinstance(value, bool)}be true or false, got {value!r}"
            )
        if isinstance(value, bool):
            words += [f"--{key}"] if value else ["--no-header"] * (key == "header")
        elif isinstance(value, dict) and key == "noise":
            rates = (
                f"{name}={':'.join(map(str, x)) if isinstance(x, list) else x}" for name, x in value.items()
            )
            words.append(f"--noise={','.join(rates) or 'none'}")
        elif key not in ("source", "counts"):
            separator = ":" if (command == "sweep" and key != "columns") or key == "gamma-range" else ","
            words.append(f"--{key}={separator.join(map(str, value)) if isinstance(value, list) else value}")
    try:
        parser = click.Command(command, params=by_command()[command])
        return SimpleNamespace(**parser.make_context(command, [*words, "--", *sources]).params)
    except click.UsageError as error:
        raise InputError(f"{place}: {error.format_message()}") from None


def _tables(config: Table, path: Path) -> dict[str, tuple[str, Table]]:
    """Each job's command and own keys, by its name."""
    tables: dict[str, tuple[str, Table]] = {}
    for command in (key for key in config if key in _COMMANDS):
        for table in config[command] if isinstance(config[command], list) else [config[command]]:
            if not isinstance(table, dict):
                raise InputError(f"{path}: {command!r} must be a table, [{command}] or [[{command}]]")
            own = _checked(table, {"name", *_keys(command)} - set(_WHOLE_RUN), f"{path}, [{command}]")
            name = own.pop("name", command)
            if name in tables or not (isinstance(name, str) and re.fullmatch(r"\w[\w-]*", name)):
                raise InputError(
                    f"{path}: each job needs its own name of letters, digits and dashes, got {name!r}"
                )
            tables[name] = command, own
    return tables


def _overrides(given: SimpleNamespace) -> Table:
    context = click.get_current_context()
    typed = (
        name for name in vars(given) if context.get_parameter_source(name) is ParameterSource.COMMANDLINE
    )
    overrides = {name: getattr(given, name) for name in typed if name not in ("config", "set")}
    if given.resume or given.overwrite:
        overrides |= {"resume": given.resume, "overwrite": given.overwrite}
    for assignment in given.set:
        key, is_assignment, text = assignment.partition("=")
        if not is_assignment:
            raise InputError(f"--set expects KEY=VALUE, got {assignment!r}")
        overrides[key] = {"true": True, "false": False}.get(text, text)
    return overrides


def _beside(config: Path, value: Any, jobs: list[Job]) -> Any:
    if isinstance(value, list):
        return [_beside(config, each, jobs) for each in value]
    if (
        not isinstance(value, str)
        or value.startswith(("graph:", "tree:"))
        or value in (job.name for job in jobs)
    ):
        return value
    return str(config.parent / os.path.expanduser(value))


def read_jobs(given: SimpleNamespace) -> list[Job]:
    """All jobs, checked before any of them runs. Files are found beside the config."""
    path = Path(given.config)
    config, every_key = _load(path), {key for command in _COMMANDS for key in _keys(command)}
    shared = _checked(
        {key: x for key, x in config.items() if key not in _COMMANDS}, every_key | {*_COMMANDS}, str(path)
    )
    tables = _tables(config, path)
    if not tables:
        raise InputError(f"{path}: there is no job; add a table such as [train] or [sweep]")
    usable = {key for command, _ in tables.values() for key in _keys(command)}
    for key in shared.keys() - usable:
        raise InputError(f"{path}: no job of this config takes {key!r}")
    targeted = {
        f"{name.replace('_', '-')}.{key}" for name, (command, _) in tables.items() for key in _keys(command)
    }
    overrides = _checked(_overrides(given), usable | targeted, "--set")

    jobs: list[Job] = []
    for name, (command, own) in tables.items():
        table = shared | own
        for key in table.keys() & _PATHS:
            table[key] = _beside(path, table[key], jobs)
        table |= overrides
        if "out" in table and ("out" in overrides or "out" not in own):
            table["out"] = str(Path(str(table["out"]), name))
        prefix = name.replace("_", "-") + "."
        table |= {
            key.removeprefix(prefix): value for key, value in overrides.items() if key.startswith(prefix)
        }
        kept = {key: table[key] for key in _keys(command) if key in table}
        jobs.append(Job(name, command, _options(command, kept, f"{path}, job {name!r}")))
    return jobs
