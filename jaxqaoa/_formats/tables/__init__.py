"""Formats that are rows of cells: edge lists, matrices, rudy and the DIMACS family."""
