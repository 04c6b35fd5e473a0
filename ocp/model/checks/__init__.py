"""Whether the parts of a problem, each valid alone, fit together."""
