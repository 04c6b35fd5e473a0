"""The nodes of the controls, the loop of solve, verify and refine, and the status at its end."""
