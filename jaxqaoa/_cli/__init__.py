"""The command line: options and configs in, workflow calls out. `main` and `options` load no JAX."""
