"""The constants behind estimates of work, in nanoseconds of one core.

`python -m benchmarks work` measures them on this machine, and prints each beside its value here. Methods are
chosen by them, so only their ratios matter, and only to within a factor of two or three.
"""

# One call of a compiled program from Python, and one number copied into its input.
A_CALL = 2e5
A_COPIED_NUMBER = 1.0
