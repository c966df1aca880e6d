"""The Grover mixer at any depth: Theorems 2, 3, 5, 6 and 7."""
