"""Formats that state a cost outright."""
