"""The graph6 format, with one graph per line."""

import re

import numpy as np

from jaxqaoa._formats.entries import Listing
from jaxqaoa._formats.meanings import to_problem
from jaxqaoa._formats.text.document import Document
from jaxqaoa._problem.limits import EDGES, VARIABLES
from jaxqaoa._problem.problem import Problem

LINE = re.compile(r"(?:>>graph6<<)?(~~[?-~]{6}|~[?-~]{3}|[?-}])([?-~]*)")


def declared_sizes(match: re.Match) -> tuple[int, int]:
    """The number of vertices, and of the characters that their edges take."""
    digits = match[1][-{1: 1, 4: 3, 8: 6}[len(match[1])] :]
    count = sum((ord(digit) - 63) << 6 * place for place, digit in enumerate(reversed(digits)))
    return count, -(-count * (count - 1) // 12)


def read_graph6(document: Document) -> Problem:
    if "graph6" not in document.cache:
        numbered = enumerate((line.strip() for line in document.text.split("\n")), 1)
        graphs = [(number, line) for number, line in numbered if line and line != ">>graph6<<"] or [(1, "")]
        document.cache["graph6"] = tuple(zip(*graphs))
    lines, texts = document.cache["graph6"]
    index = document.pick(lines)
    line, text = lines[index], texts[index]
    if not (match := LINE.fullmatch(text)):
        document.fail(line, "expected graph6, whose characters run from '?' to '~'")
    count, length = declared_sizes(match)
    document.require_at_most(line, count, *VARIABLES)
    document.require_count(line, length, len(match[2]), "characters of edges")
    edge_count = np.bitwise_count(np.frombuffer(match[2].encode(), np.uint8) - 63).sum()
    document.require_at_most(line, int(edge_count), *EDGES)
    import networkx as nx

    pairs = np.array(nx.from_graph6_bytes(text.encode()).edges, np.int64).reshape(-1, 2)
    return to_problem(document, Listing(range(count), pairs, None, [line] * len(pairs), one_way=False))
