"""The exceptions that users can catch by name."""


class TooLargeError(ValueError):
    """The work would exceed a memory or size limit, and was not started."""


class FormatError(ValueError):
    """A file is malformed or ambiguous. The message names the file and, where there is one, the line."""


class ResultExistsError(FileExistsError, ValueError):
    """The output folder already holds a run, and neither resuming nor overwriting was asked for."""


class MissingFileError(FileNotFoundError, ValueError):
    """A missing file is bad input too, so it is caught under either name."""


class WeakPenaltyWarning(UserWarning):
    """Under a penalty, an infeasible state has, or may have, a better cost than every feasible one."""
