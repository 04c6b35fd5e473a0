"""The settings of the gradient projection methods."""

from dataclasses import dataclass

from ocp import limits
from ocp.errors import Mistakes
from ocp.inputs.frozen import as_non_negative, as_positive, normalise, one_of
from ocp.numerics.arrays import is_count, is_number

PAPER_ALPHA = 3.0
PAPER_INTERVALS = 1000


@dataclass(frozen=True)
class PaperRule:
    """The paper's two-part stopping rule. The controls' own costs do not count in it.

    It holds once the final costs add up to at most `terminal`, and the integral costs, without
    their weight P, to at most `integral`. With `over_weight` each integral is also divided by its
    P, as the paper prints the rule.

    >>> PaperRule(integral=1e-3).terminal
    1e-06
    """

    terminal: float = 1e-6
    integral: float = 1e-5
    over_weight: bool = False

    def __post_init__(self) -> None:
        mistakes, over = Mistakes(), self.over_weight
        normalise(self, "terminal", as_non_negative, mistakes)
        normalise(self, "integral", as_non_negative, mistakes)
        mistakes.require(isinstance(over, bool), "over_weight", "True or False", over)
        mistakes.raise_any()


@dataclass(frozen=True, kw_only=True)
class GPM:
    """The iteration cₖ₊₁ = Pr(cₖ − α grad J(cₖ) + β (cₖ − cₖ₋₁)), with Pr the box projection.

    steps: 2 for GPM-2, or 1 for GPM-1, which has no β term.
    alpha: a fixed step in the problem's units, or "auto" for one that adapts and has no units.
        By default it is the paper's 3, and becomes "auto" if 3 does not suit the problem.
    beta: the weight of the heavy-ball term.
    intervals: of the controls, unless the problem's grid sets them.
    gradient: "exact", or "printed" for the paper's switching function, in which the Hamiltonian
        of each control with jumps lacks its factor `epsilon`.
    rule: a PaperRule in place of the default rule, which ends the run when the projection
        residual, or the objective's distance from its least possible value, is within
        `tolerance`. Both are measured in the problem's own scales.

    >>> GPM(gradient="printed", rule=PaperRule(), max_iterations=500).beta
    0.9
    """

    steps: int = 2
    alpha: float | str | None = None
    beta: float = 0.9
    intervals: int = PAPER_INTERVALS
    gradient: str = "exact"
    epsilon: float = 0.1
    rule: PaperRule | None = None
    tolerance: float = 1e-6
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        mistakes, alpha, beta = Mistakes(), self.alpha, self.beta
        named = alpha is None or (isinstance(alpha, str) and alpha == "auto")
        if not named and is_number(alpha) and float(alpha or 0) > 0:
            normalise(self, "alpha", as_positive, mistakes)
        else:
            mistakes.require(named, "alpha", "a positive number or 'auto'", alpha)
        if mistakes.require(is_number(beta) and 0 <= beta < 1, "beta", "from 0 to below 1", beta):
            normalise(self, "beta", float, mistakes)
        for key, low, high in (
            ("steps", 1, 2),
            ("intervals", 1, limits.INTERVALS),
            ("max_iterations", 0, 10**9),
        ):
            value = getattr(self, key)
            rule = f"a whole number from {low} to {high}"
            if mistakes.require(is_count(value, low, high), key, rule, value):
                normalise(self, key, int, mistakes)
        normalise(self, "gradient", one_of("exact", "printed"), mistakes)
        normalise(self, "epsilon", as_positive, mistakes)
        normalise(self, "tolerance", as_non_negative, mistakes)
        mistakes.require(isinstance(self.rule, PaperRule | None), "rule", "a PaperRule", self.rule)
        mistakes.raise_any()
