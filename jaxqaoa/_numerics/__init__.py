"""Array operations, sines, and what the machine has. It knows no QAOA."""
