"""Controls as a solver's unknowns: their bases, bounds and guesses."""
