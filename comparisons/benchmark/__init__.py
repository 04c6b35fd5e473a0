"""The benchmark: the time to the same verified objective, for us and for the alternatives."""

# The first three are the groups of problems on which the peer runs.
PARTS = ("paper", "beyond", "qubits", "gpm", "full", "scaling", "sweep")
