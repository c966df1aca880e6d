"""The constants of work that several methods share, in nanoseconds of one core and for one point.

Each method keeps its own in its folder. `python -m benchmarks estimates` times a case for each group, and
prints it beside the estimate. Methods are chosen by these, so only their ratios matter, and only to within a
factor of two or three.
"""

# The least work of a layer, a gate or a loop.
SMALL_STEP = 400
# The work of an entry that a contraction writes, and the overhead of each step in entries and in GPU
# launches.
CONTRACTED_ENTRY, ENTRIES_A_STEP_COSTS, LAUNCHES_A_STEP = 8, {"cpu": 400, "gpu": 2000}, 5
# The work of planning one term of a contraction, and the least work of compiling.
PLANNED_TERM, COMPILING = 1e5, 1e9
# With more work per point, sharing a program with other problems saves too little to pad for.
MOST_PADDED_WORK = 3e7
