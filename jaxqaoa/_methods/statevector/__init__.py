"""All amplitudes. Gradients run the circuit backwards instead of storing it."""
