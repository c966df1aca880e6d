"""Training: many starts at once, with any optax optimiser. It knows no particular method."""
