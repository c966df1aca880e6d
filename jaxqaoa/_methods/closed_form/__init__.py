"""Depth 1 with a product mixer on a graph: Theorems 1 and 4, from any product state."""
