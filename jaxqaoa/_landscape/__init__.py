"""Sweeps: `<C>` over a grid or a list of points. They know no particular method."""
