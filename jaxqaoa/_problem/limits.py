"""Sizes past which a problem is refused before it is built. docs/formats.md lists them."""

from jaxqaoa._errors import TooLargeError

# Each is a limit and what it counts.
VARIABLES = 10_000_000, "variables"
TERMS = 20_000_000, "terms"
EDGES = TERMS[0], "edges"
EXPANDED_TERMS = TERMS[0], "terms, before equal ones merge,"
# A product of k bits expands to 2^k terms.
CLAUSE_LENGTH = 20, "variables in one clause or monomial"
PROBLEMS_A_FILE = 10_000_000, "matrices in one file"
NESTING = 64, "levels of nesting"
MAX_FILE_BYTES = 2**29


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLargeError(f"{count:,} {what} exceed the limit of {limit:,}")
