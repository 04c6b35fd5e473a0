"""Direct collocation in CasADi, solved by IPOPT."""
