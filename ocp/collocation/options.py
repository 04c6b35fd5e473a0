"""The settings of collocation and IPOPT."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ocp import limits
from ocp.errors import Mistakes, refuse
from ocp.model.frozen import as_positive, normalise, one_of
from ocp.numerics.arrays import is_count


@dataclass(frozen=True, kw_only=True)
class Collocation:
    """How `ocp.solve` transcribes and solves a problem. What is None is chosen from the problem.

    Small problems are finished by IPOPT on a collocation. So is any problem for which `form`,
    `points`, `degree`, `steps`, `hessian` or `ipopt` is set.

    form: "condensed" has the controls alone as variables; "full" has the states too.
    points, degree: the collocation points of a step, "legendre" or "radau", and their number.
    steps: the integration steps in each control interval on the first collocated mesh.
    refine: whether the mesh, the checked times and the control nodes may be refined.
    hessian: "exact", "gauss-newton" or "l-bfgs".
    tolerance: the run ends once the objective is within this of a value that nothing can beat,
        such as 0 for a sum of squares. It is relative to the size of the costs' weights.
    max_iterations: over all starts and phases together.
    ipopt: options passed on to IPOPT, such as {"print_level": 5}.

    >>> Collocation(form="full", points="radau", degree=3).degree
    3
    """

    form: str = "condensed"
    points: str = "legendre"
    degree: int | None = None
    steps: int | None = None
    refine: bool = True
    hessian: str | None = None
    tolerance: float = 1e-9
    max_iterations: int = 30_000
    ipopt: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "form", one_of("condensed", "full"), mistakes)
        normalise(self, "points", one_of("legendre", "radau"), mistakes)
        normalise(self, "tolerance", as_positive, mistakes)
        if self.hessian is not None:
            choices = ("exact", "l-bfgs") + (("gauss-newton",) if self.form != "full" else ())
            normalise(self, "hessian", one_of(*choices), mistakes)
        for key, most in (("degree", 9), ("steps", limits.INTERVALS)):
            value = getattr(self, key)
            fits = value is None or is_count(value, 1, most)
            mistakes.require(fits, key, f"a whole number from 1 to {most}", value)
        count = self.max_iterations
        mistakes.require(is_count(count, 0), "max_iterations", "a whole number from 0", count)
        mistakes.require(isinstance(self.refine, bool), "refine", "True or False", self.refine)
        mistakes.require(isinstance(self.ipopt, Mapping), "ipopt", "a dict of options", self.ipopt)
        mistakes.raise_any()

    @property
    def _asks_for_ipopt(self) -> bool:
        """Whether any setting is given that only collocation and IPOPT have."""
        given = self.degree, self.steps, self.hessian, self.ipopt
        return self.form == "full" or self.points != "legendre" or any(given)


def as_options(options: Any) -> Collocation:
    if not isinstance(options, Collocation | None):
        raise refuse("options", "an ocp.Collocation", options)
    return options or Collocation()
