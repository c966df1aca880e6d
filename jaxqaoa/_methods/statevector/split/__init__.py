"""A state vector that is updated in place, and that may be split over many devices.

Each device holds some of the blocks, and computes their costs from the terms when it needs them.
"""
