"""The few shapes to which methods pad their kernels, so that many problems share one compiled program.

Methods plan for their own problem alone, and pad afterwards. Padding has weight zero, and reads entry 0 of
every table.
"""
