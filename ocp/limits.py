"""The sizes past which input is refused, before any memory is taken for it."""

DIMENSION = 256
CONTROLS = 64
BATHS = 64
# The functions in a control's basis.
BASIS = 1024
JUMPS = 1024
# Of costs, and of constraints.
TERMS = 1024
# The quantities in a derived one.
PARTS = 64
MEMBERS = 256
INTERVALS = 100_000
SAMPLES = 4 * INTERVALS
# The knots that a Python function may need.
TABLE = 200_000
# The entries of the jump operators that one block of a superoperator mixes.
DISSIPATOR_BLOCK = 2048
STARTS = 10_000
PROCESSES = 1024
FILE_BYTES = 64 * 2**20
NESTING = 32
FORMULA_LENGTH = 2000
FORMULA_DEPTH = 100
EXPRESSION_LENGTH = 10_000
# The entries of all dense operators of a problem, at 16 bytes each.
OPERATOR_ENTRIES = 2**25
# The entries of a system's generators as dense matrices (8 bytes each), and as sparse ones.
DENSE_ENTRIES = 2**27
SPARSE_ENTRIES = 20_000_000
# The integral of the generator's norm over [0, T]: radians turned plus decay times passed.
STIFFNESS = 200_000
# Intervals × d², which sets the memory of a simulation.
TRAJECTORY_SIZE = 4_000_000
# The numbers in any one array of a simulation, at 8 bytes each.
SIMULATION_ENTRIES = 2**26
# The real operations in the graph of a user's own quantity.
TRACED_STEPS = 1_000_000
# For a solver: a bath's different Bohr frequencies times d², and d for an adiabatic dissipator.
BATH_ENTRIES = 2**24
ADIABATIC_DIMENSION = 16
# The real coordinates of a state that is collocated: a step costs their cube.
COLLOCATED = 100
# The nonzeros of the collocation equations' Jacobian in the full form and in an NLP.
FULL_ENTRIES = 30_000_000
