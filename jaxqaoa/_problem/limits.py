"""Sizes past which a problem is refused before it is built. docs/formats.md lists them."""

from jaxqaoa._errors import TooLargeError

MAX_VARIABLES = 10_000_000
MAX_TERMS = 20_000_000
# A product of k bits expands to 2^k terms.
MAX_CLAUSE_LENGTH = 20


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLargeError(f"{count:,} {what} exceed the limit of {limit:,}")
