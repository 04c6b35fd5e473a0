"""The nodes of the controls, and the loop that refines a mesh until verification agrees."""
