"""Array tools that know nothing of QAOA."""
