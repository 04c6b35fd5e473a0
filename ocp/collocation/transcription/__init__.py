"""A program as IPOPT and CasADi take it: with the controls alone, or with the states too."""
