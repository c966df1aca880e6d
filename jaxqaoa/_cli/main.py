"""The commands, and the way they end."""

import errno
import io
import json
import os
import sys
import warnings
from types import SimpleNamespace
from typing import Any

import click

import jaxqaoa
from jaxqaoa._cli import options
from jaxqaoa._errors import OutOfMemoryError, Refusal
from jaxqaoa._numerics.failures import explaining_lack_of_memory

_HELP = {
    "info": "Show a problem's size, what was assumed in reading it, and which method it would get.",
    "evaluate": "Print <C> at given angles.",
    "train": "Find good angles, and round the state to an assignment.",
    "sweep": "Evaluate <C> over a grid; with --out, draw the landscape.",
    "recursive": "Find an assignment by recursive QAOA.",
    "score": "Compute the mean cost and the best assignment of a device's shots, from a JSON or CSV file.",
    "compare": "Put results and studies side by side; with --out, draw them.",
    "run": "Run the jobs of a TOML config, whose keys are the other commands' options.",
}
_ABOUT_PROBLEMS = (
    "PROBLEM is a file, or a built-in graph such as graph:karate or graph:regular,degree=3,n=100. "
    "Several files, a folder, a file of many graphs, or a range such as seed=0:49 give a table. "
    "tree:degree=3 is the infinite regular tree."
)


@explaining_lack_of_memory
def _execute(command: str, given: SimpleNamespace) -> None:
    from jaxqaoa._cli import config, machine, unused

    jobs = config.read_jobs(given) if command == "run" else [config.Job(command, command, given)]
    is_speaker = machine.set_up(jobs[0].options)
    for job in jobs if is_speaker else ():
        for warning in unused.warnings_for(job, is_alone=command != "run"):
            click.echo(f"warning: {warning}", err=True)
    from jaxqaoa._cli.commands import run_jobs

    # The problem's notes say the same.
    warnings.simplefilter("ignore", jaxqaoa.WeakPenaltyWarning)
    summaries = {}
    for job, report in run_jobs(jobs):
        summaries[job.name] = report.summary
        if is_speaker and not jobs[0].options.json:
            click.echo(f"[{job.name}]\n{report.text}" if command == "run" else report.text)
    if is_speaker and jobs[0].options.json:
        click.echo(
            json.dumps({"jobs": summaries} if command == "run" else summaries[command], allow_nan=False)
        )


def _command(name: str) -> click.Command:
    def leave(message: str, status: int) -> None:
        click.echo(message, err=True)
        raise SystemExit(status)

    def callback(**given: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        advice = "; --resume continues the run" if given["out"] or name == "run" else ""
        try:
            _execute(name, SimpleNamespace(**given))
        except KeyboardInterrupt:
            click.echo(f"\nInterrupted{advice}", err=True)
            # Python would wait for the threads that are still compiling or computing.
            os._exit(130)
        except OutOfMemoryError as error:
            leave(f"Error: {error}{advice}", 1)
        except OSError as error:
            message = f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error}"
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
                leave(message + advice, 1)
            leave(message, 2)
        except Refusal as error:
            leave(f"Error: {error}", 2)

    epilog = None if name in ("run", "compare", "score") else _ABOUT_PROBLEMS
    return click.Command(
        name, callback=callback, params=options.by_command()[name], help=_HELP[name], epilog=epilog
    )


class _Commands(click.Group):
    """Each is made when it is asked for, with the methods and optimisers that are registered by then."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_HELP)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in _HELP else None


main = click.version_option(jaxqaoa.__version__, prog_name="jaxqaoa")(
    _Commands(
        "jaxqaoa",
        help="Exact QAOA expectation values, trained angles and landscapes.",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
)
