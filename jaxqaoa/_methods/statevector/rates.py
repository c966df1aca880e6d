"""The state vector's constants of work, in nanoseconds of one core and for one point."""

# The work per amplitude of a product mixer's phase, and of the rotation of one qubit.
PHASE_AMPLITUDE, ROTATED_AMPLITUDE = 5, 0.45
# One term's phase at one amplitude, where there is no table.
TERM_AMPLITUDE = 0.09
# The work per amplitude of a listed state, in one layer and in one XY gate.
LISTED_AMPLITUDE, SWAPPED_AMPLITUDE = 10, 12
# The work of one entry in a table of costs, of one term in that entry, and of compiling.
TABULATED_AMPLITUDE, TABULATED_TERM, COMPILING_A_PRODUCT_STATE = 15, 0.2, 1.5e9
# The work per amplitude of a split state's exchange, and the work of compiling for such a state.
EXCHANGED_AMPLITUDE, COMPILING_A_SPLIT_STATE = 4, 3e9
