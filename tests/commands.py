"""The command line, run in this process."""

import json

from click.testing import CliRunner

from jaxqaoa._cli.main import main


def outcome_of(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)


def run(line, *more, status=0):
    outcome = outcome_of(line, *more)
    assert outcome.exit_code == status, outcome.stderr
    return outcome


def report(line, *more):
    return json.loads(run(line, *more, "--json").stdout)
