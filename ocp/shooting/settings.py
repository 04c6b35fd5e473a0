"""The constants of the search. Those of an optimiser's own steps are beside its equations."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Work is that of `Program.cost`. The effort multiplies `patience` and each `work`."""

    # The iterations of the lowest rung, and the factor η between rungs (Li et al. advise 3 or 4).
    rung: int = 30
    eta: int = 3
    rungs: int = 2
    patience: int = 20
    # Every so many starts, one is random; the others perturb the incumbent.
    random_first: int = 8
    multistart_work: float = 1.5e9
    hits: int = 3
    near: float = 0.015
    rugged: float = 6
    start_error: float = 2e-2
    error: float = 3e-5
    trusted: float = 3e-3
    start_ftol: float = 3e-4
    ftol: float = 3e-5
    window: int = 12
    iterations: int = 300
    refinement_work: float = 4e9
    polish_work: float = 3e9
    near_bound: float = 1e-5
    penalty: float = 30.0
    stiffer: float = 30.0
    head_start: int = 5
    cheap_hessian: float = 10
    memory: float = 4e8
    variation: float = 5e-4
    jump_probability: float = 0.15
    extrapolation: float = 3.5
    hopeful: int = 16
    pert: str = "shift"
    band: float = 1.0


SETTINGS = Settings()
