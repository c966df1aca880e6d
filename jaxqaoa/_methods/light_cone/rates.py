"""The light cones' constants of work, in nanoseconds of one core and for one point."""

# An entry of the messages, and what each of their steps costs besides, in entries.
TABLE_ENTRY, ENTRIES_A_TABLE_STEP = 8, {"cpu": 400, "gpu": 100_000}
# Once for all points: planning a cone, a qubit in one, and a tensor of a new core; and compiling.
PLANNED_CONE, PLANNED_CONE_QUBIT, PLANNED_TENSOR, COMPILING_CONES = 200_000, 3000, 120_000, 3e9
