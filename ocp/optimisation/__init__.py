"""What collocation and shooting share: options, iterates, their optimality, and the status."""
