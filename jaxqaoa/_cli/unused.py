"""Options that have no effect on a job. They are named and not refused, since a config's jobs share keys."""

from collections.abc import Iterator

from jaxqaoa._cli.config import Job
from jaxqaoa._cli.options import READING, by_command, circuit_options


def _cases(job: Job, is_alone: bool) -> Iterator[tuple[list[str], str]]:
    """Options, and when they have no effect."""
    options = job.options
    if job.command == "compare" and is_alone:
        yield ["precision", "device"], "on compare"
    if job.command != "compare" and options.source[0].startswith("tree:"):
        yield [*(str(option.name) for option in READING[1:]), "method", "optimum"], "on a tree"
    if job.command == "score" and not options.angles:
        yield (
            [*(str(x.name) for x in circuit_options()), *["precision", "device"] * is_alone],
            "without --angles",
        )
        yield ["phase", "phase_penalty"], "on score without --angles"
    if job.command == "evaluate" and not options.shots:
        yield ["seed"], "on evaluate without --shots"
    if job.command == "evaluate" and options.gamma and options.beta:
        yield ["fixed_angles"], "beside both --gamma and --beta"
    if not (options.distributed or options.coordinator):
        yield ["gpus"], "without --coordinator or --distributed"
    if options.coordinator:
        yield ["distributed"], "with --coordinator"
    if options.out is None and job.command == "train":
        yield ["trajectory"], "without --out"
    if options.out is None and not getattr(options, "qasm", None):
        yield ["overwrite"], "without --out"


def warnings_for(job: Job, is_alone: bool) -> Iterator[str]:
    usual = {option.name: option.default for option in by_command()[job.command]}
    for names, when in _cases(job, is_alone):
        for name in names:
            value = getattr(job.options, name, None)
            if value is not None and value != usual[name] and (value is not False or name == "header"):
                yield f"--{name.replace('_', '-')} has no effect {when}"
