"""The exceptions that users can catch by name."""


class TooLargeError(ValueError):
    """The work would exceed a memory or size limit, and was not started.

    >>> jq.compile(jq.maxcut(nx.complete_graph(60)), jq.ProductMixer(5))
    Traceback (most recent call last):
    jaxqaoa._errors.TooLargeError: no method can compute ...
    """


class FormatError(ValueError):
    """A file is malformed or ambiguous. The message names the file and, where there is one, the line.

    >>> _ = Path("graph.gml").write_text("graph [ node [")
    >>> jq.read("graph.gml")
    Traceback (most recent call last):
    jaxqaoa._errors.FormatError: graph.gml, line 1: ...
    """


class ResultExistsError(FileExistsError, ValueError):
    """The output folder already holds a run, and neither resuming nor overwriting was asked for.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> jq.train(qaoa, out="trained").save("trained")
    Traceback (most recent call last):
    jaxqaoa._errors.ResultExistsError: trained already holds result.json; ...
    """


class MissingFileError(FileNotFoundError, ValueError):
    """A missing file is bad input too, so it is caught under either name."""


class WeakPenaltyWarning(UserWarning):
    """Under a penalty, an infeasible state has, or may have, a better cost than every feasible one.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error"):
    ...     jq.knapsack([4, 5], [1, 1], capacity=1).penalized(0.1)
    Traceback (most recent call last):
    jaxqaoa._errors.WeakPenaltyWarning: ...
    """
