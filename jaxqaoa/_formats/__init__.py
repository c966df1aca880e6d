"""`read` detects a format and calls its reader in `tables`, `graphs` or `models`, which build on `text`."""
