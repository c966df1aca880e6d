"""The package's exceptions and warnings."""


class Refusal(Exception):
    """The base of every error that the package raises on purpose, with a message meant for the user.

    Only these are reported as bad input, or as the reason why one problem of many failed. Any other
    exception is a bug, ours or that of a user's own function, and keeps its traceback.
    """


class InputError(Refusal, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(Refusal, TypeError):
    """An argument is of the wrong type."""


class MissingPackageError(Refusal, ImportError):
    """An optional package is not installed."""


class TooLargeError(InputError):
    """The work was not started because it would exceed a limit, or it ran out of memory.

    >>> jq.compile(jq.maxcut(nx.complete_graph(60)), jq.ProductMixer(5))
    Traceback (most recent call last):
    jaxqaoa._errors.TooLargeError: no method can compute ...
    """


class OutOfMemoryError(TooLargeError, MemoryError):
    """An allocation failed, although the plan's estimate was within the limit."""


class FormatError(InputError):
    """A file is malformed or ambiguous. The message names the file and, where there is one, the line.

    >>> _ = Path("graph.gml").write_text("graph [ node [")
    >>> jq.read("graph.gml")
    Traceback (most recent call last):
    jaxqaoa._errors.FormatError: graph.gml, line 1: ...
    """


class ResultExistsError(FileExistsError, InputError):
    """The output folder already holds a run, and neither resuming nor overwriting was asked for.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> jq.train(qaoa, out="trained").save("trained")
    Traceback (most recent call last):
    jaxqaoa._errors.ResultExistsError: trained already holds result.json; ...
    """


class MissingFileError(FileNotFoundError, InputError):
    """A missing file is bad input too, so it is caught under either name."""


class WeakPenaltyWarning(UserWarning):
    """Under a penalty, an infeasible state has, or may have, a better cost than every feasible one.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error"):
    ...     jq.knapsack([4, 5], [1, 1], capacity=1).penalized(0.1)
    Traceback (most recent call last):
    jaxqaoa._errors.WeakPenaltyWarning: ...
    """
