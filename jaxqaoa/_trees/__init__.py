"""QAOA on the infinite regular tree, and the fixed angles that follow from it."""
