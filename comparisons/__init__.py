"""All that knows more than one solver, and the command line."""
