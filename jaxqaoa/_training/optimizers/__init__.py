"""One optimiser per file, behind the interface of `protocol.py`."""
