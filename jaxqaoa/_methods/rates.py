"""The constants behind the estimates of work, in nanoseconds of one core and for one point.

`python -m benchmarks estimates` times a case for each group, and prints it beside the estimate. Methods are
chosen by these, so only their ratios matter, and only to within a factor of two or three.
"""

# The closed form: a row of the sparse layout's tables, a triangle, and one of the dense layout's n³ factors.
SPARSE_ROW, TRIANGLE, DENSE_ENTRY = 3, 60, 0.3
# The dense layout, however small.
DENSE_POINT = 4000
# An amplitude of a product mixer's state: its phase, and the rotation of one qubit.
PHASE_AMPLITUDE, ROTATED_AMPLITUDE = 5, 0.45
# One term's phase at one amplitude, where there is no table.
TERM_AMPLITUDE = 0.09
# An amplitude of a listed state in one layer and in one XY gate, and a level of a spectrum in one layer.
LISTED_AMPLITUDE, SWAPPED_AMPLITUDE, LEVEL = 10, 12, 3
# A term of the cycle space, a strand's factor in one even subhypergraph, and a skipped pair of layers.
CYCLE_TERM, CYCLE_FACTOR, IDLE_PAIR = 15, 3, 500
# A layer, a gate or a loop on next to nothing.
SMALL_STEP = 400
# An entry that a contraction writes; what each of its steps costs besides, in entries and in GPU launches.
CONTRACTED_ENTRY, ENTRIES_A_STEP_COSTS, LAUNCHES_A_STEP = 8, {"cpu": 400, "gpu": 2000}, 5
# An entry of the light cones' messages, and what each of their steps costs besides, in entries.
TABLE_ENTRY, ENTRIES_A_TABLE_STEP = 8, {"cpu": 400, "gpu": 100_000}
# Belief propagation: one product in a qubit's tensor; a bond's cut, an entry of it, and a product in that.
BOND_PRODUCT, CUT, CUT_ENTRY, CUT_PRODUCT = 1.5, 8000, 250, 25

# Planning, once for all points: a term of a contraction, a cone, a qubit in one, and a tensor of a new core.
PLANNED_TERM, PLANNED_CONE, PLANNED_CONE_QUBIT, PLANNED_TENSOR = 1e5, 200_000, 3000, 120_000
# An amplitude's entry in a table of costs, and one term of it.
TABULATED_AMPLITUDE, TABULATED_TERM = 15, 0.2
# Compiling, however small the problem is.
COMPILING, COMPILING_A_PRODUCT_STATE, COMPILING_CONES = 1e9, 1.5e9, 3e9
# With more work a point, sharing a program with other problems saves too little to pad for.
MOST_PADDED_WORK = 3e7
# One call of a compiled program from Python, and one number copied into its input.
CALL, COPIED_NUMBER = 2e5, 1
# A gradient takes as long as so many values.
VALUES_A_GRADIENT = 3
