"""What collocation and shooting share: options, iterates, and the measures of their optimality."""
