"""Re-simulation and verification, which share no integrator or entropy with the solvers."""
