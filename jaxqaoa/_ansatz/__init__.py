"""Circuits: their mixers, initial states and angle shapes."""
