"""A problem on a mesh: its costs and constraints as functions of the unknowns, with derivatives."""
