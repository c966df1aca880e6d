"""The constants behind the estimates of work, in nanoseconds of one core and for one point.

`python -m benchmarks estimates` times a case for each group, and prints it beside the estimate. Methods are
chosen by these, so only their ratios matter, and only to within a factor of two or three.
"""

# The closed form: a row of the sparse layout's tables, a triangle, and one of the dense layout's n³ factors.
SPARSE_ROW, TRIANGLE, DENSE_ENTRY = 3, 60, 0.3
# An amplitude of a product mixer's state: its phase, and the rotation of one qubit.
PHASE_AMPLITUDE, ROTATED_AMPLITUDE = 5, 0.45
# An amplitude of a listed state in one layer and in one XY gate, and a level of a spectrum in one layer.
LISTED_AMPLITUDE, SWAPPED_AMPLITUDE, LEVEL = 10, 12, 3
# One strand's factor in one even subhypergraph, and a pair of layers that the recursion skips.
CYCLE_FACTOR, IDLE_PAIR = 3, 500
# An entry that a contraction writes; what each of its steps costs besides, in entries and in GPU launches.
CONTRACTED_ENTRY, ENTRIES_A_STEP_COSTS, LAUNCHES_A_STEP = 8, {"cpu": 400, "gpu": 2000}, 5

# Planning, once for all points: a term of a contraction, a cone, a qubit in one, and a tensor of a new core.
PLANNED_TERM, PLANNED_CONE, PLANNED_CONE_QUBIT, PLANNED_TENSOR = 1e5, 200_000, 3000, 120_000
# Compiling, however small the problem is.
COMPILING, COMPILING_A_PRODUCT_STATE, COMPILING_A_CONE_LAYER = 1e9, 1.5e9, 2e9
# One call of a compiled program from Python, and one number copied into its input.
CALL, COPIED_NUMBER = 2e5, 1
# A gradient takes as long as so many values.
VALUES_A_GRADIENT = 3
