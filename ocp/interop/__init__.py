"""QuTiP in and out. `mesolve` lies below the model, and `qutip_export` above the simulation."""
