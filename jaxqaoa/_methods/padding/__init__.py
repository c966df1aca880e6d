"""Pads a finished kernel to a short ladder of shapes, so that many problems share one compiled program.

Methods plan for their own problem alone. Padding has weight zero, and reads entry 0 of every table.
"""
