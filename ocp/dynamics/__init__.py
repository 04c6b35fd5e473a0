"""The Lindblad equation in the form that solvers propagate, with its exact derivatives."""
