"""The light cones' constants of work, in nanoseconds of one core and for one point."""

# The work of one entry of the messages, and the overhead of each of their steps, counted in entries.
TABLE_ENTRY, ENTRIES_A_TABLE_STEP = 8, {"cpu": 400, "gpu": 100_000}
# The work of planning a cone, a factor in it, a factor in its core, and a tensor of a new shape.
PLANNED_CONE, VISITED_FACTOR, CORE_FACTOR, PLANNED_TENSOR = 50_000, 200, 5000, 4000
# The work of one variable in one search for an order, and the work of compiling.
SEARCHED_VARIABLE, COMPILING_CONES = 1500, 3e9
