"""QAOA on the infinite regular tree."""
