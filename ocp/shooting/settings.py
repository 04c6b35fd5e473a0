"""The constants of the search, each with its reason. Those of one optimiser's steps are beside its
equations. Work is that of `Program.cost`, and σ is the reference value of `optimisation.state`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The effort multiplies these five, the last two by its root. Of 16 starts, 12 are random: a
    # basin that draws a fifth of them is missed in 7% of runs. Each work is some seconds of a core.
    fewest_starts: int = 16
    most_starts: int = 128
    multistart_work: float = 9e9
    refinement_work: float = 4e9
    final_work: float = 3e9

    # The incumbent counts as confirmed once so many random starts have come within this share of σ.
    # If it was a random one itself, it has then been found twice.
    hits: int = 2
    near: float = 0.015
    # If the error falls as 1/k, the last quarter of k iterations gained a third of what is left.
    # Newton's gains come in bursts, so it is given twice this factor.
    extrapolation: float = 3.5

    # The integration error for each radian while starts are compared, and afterwards. The first
    # will do while the second changes the incumbent by less than `trusted`.
    start_error: float = 2e-2
    error: float = 3e-5
    trusted: float = 3e-3
    # At the kink of a maximum, the mesh's error is lost from the objective to first order.
    kink_error: float = 2e-6

    # A start ends once a window of iterations gains this share of σ, and any other descent at a
    # tenth of it or less. A shorter window would take the pauses of L-BFGS for the end.
    ftol: float = 3e-4
    window: int = 12
    # Few descents gain more after so many iterations. Only the last must become stationary.
    iterations: int = 300
    final_iterations: int = 5000
    # Within this gap to the objective's bound, no other start and no finer nodes can gain much.
    near_bound: float = 1e-5

    # Under the first penalty, a violation of a quarter of its unit costs as much as the objective.
    # L-BFGS would crawl under the second, but Newton's method ends better near the constraints.
    penalty: float = 30.0
    newton_penalty: float = 900.0
    # L-BFGS first gets the work of so many Newton iterations, so neither is a costly mistake.
    head_start: int = 5
    # A Hessian is cheap if it costs so many evaluations, and is not formed past so many bytes.
    cheap_hessian: float = 10
    memory: float = 4e8

    # The weight of the controls' total variation adds at most this share of σ to the merit.
    variation: float = 5e-4
    # The no-jump surrogate errs by up to the probability of a jump. Past this, it is dropped.
    jump_probability: float = 0.15


SETTINGS = Settings()
