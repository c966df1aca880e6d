"""Workflows of several trainings."""
