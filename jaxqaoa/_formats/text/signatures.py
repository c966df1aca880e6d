"""Formats that are recognised but not read, each with advice on how to convert it."""

import re

_TABLE = "save the table as CSV"
_GRAPH = "save the graph as GraphML or as a CSV of edges"
_ARRAY = (
    "load it in Python and pass the matrix to jq.maxcut, jq.ising or jq.qubo, or save that with numpy.save"
)
_FLAGS = re.IGNORECASE | re.MULTILINE

_BINARY = {
    b"\x89HDF\r\n": ("an HDF5 file", _ARRAY),
    b"MATLAB ": ("a MATLAB file", _ARRAY),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", _TABLE),
    b"PAR1": ("a Parquet file", _TABLE),
    b"ARROW1": ("a Feather file", _TABLE),
    b"SQLite format": ("an SQLite database", _TABLE),
    b"%PDF": ("a PDF", _TABLE),
    b"DIMOD": ("dimod's binary file", "load it with dimod and pass the model to jq.from_dimod"),
    b"QISKIT": ("a Qiskit circuit", "pass the cost operator to jq.from_qiskit"),
} | {
    bytes([0x80, protocol]): ("a pickle, which could run code when loaded", _ARRAY)
    for protocol in range(2, 6)
}
_TEXT = {
    re.compile(r"^[ \t]*\*(vertices|network)\b", _FLAGS): (
        "a Pajek file",
        f"{_GRAPH}; networkx.read_pajek opens it",
    ),
    re.compile(r"\A\s*dl[\s,]+(n[rcm]?[\s=]|format\b)", _FLAGS): ("a UCINET DL file", _GRAPH),
    re.compile(r"^[ \t]*(strict )?(di)?graph\b[^\n{]{0,80}\{([ \t]*$|.*(--|->))", _FLAGS): (
        "a Graphviz file",
        _GRAPH,
    ),
    re.compile(r"\A(>>sparse6<<|:[?-~]+$)", re.MULTILINE): (
        "a sparse6 file",
        "networkx.read_sparse6 opens it for jq.maxcut",
    ),
    re.compile(r"\A\s*(#.*\n\s*)*LEDA\.GRAPH"): ("a LEDA file", f"{_GRAPH}; networkx.read_leda opens it"),
    re.compile(r"\A\s*nodedef>", _FLAGS): ("a GDF file", _GRAPH),
    re.compile(r"^OPENQASM \d", re.MULTILINE): ("an OpenQASM circuit", "give the cost as Pauli strings"),
    re.compile(r"\A\s*33D32945 STP", _FLAGS): ("a SteinLib file", _GRAPH),
}


def unread_binary(start: bytes) -> str | None:
    return next(
        (f"this is {name}; {way}" for magic, (name, way) in _BINARY.items() if start.startswith(magic)), None
    )


def unread_archive(names: list[str]) -> str:
    is_workbook = any(name.startswith("xl/") or name == "content.xml" for name in names)
    return f"this is a workbook; {_TABLE}" if is_workbook else "this is a zip archive; unpack it"


def unread_text(head: str) -> tuple[int, str] | None:
    """The position of the signature of such a format, and the refusal."""
    for sign, (name, way) in _TEXT.items():
        if found := sign.search(head):
            return found.start(), f"this is {name}, which is not read; {way}"
    return None
