"""The benchmark: the time to the same objective, for us and for the alternatives."""

USUAL_PARTS = ("hard", "dimension", "duration", "paper")
PARTS = (*USUAL_PARTS, "beyond", "qubits", "gpm", "full", "scaling", "sweep")
