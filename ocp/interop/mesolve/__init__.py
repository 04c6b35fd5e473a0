"""Reads a Hamiltonian and collapse operators in the forms that QuTiP's `mesolve` takes."""
