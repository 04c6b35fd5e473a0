"""The options of `ocp.solve`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ocp import limits
from ocp.errors import Mistakes, refuse
from ocp.inputs.frozen import as_positive, normalise, one_of
from ocp.numerics.arrays import is_count

_FOR_IPOPT = "form", "points", "degree", "steps", "hessian", "ipopt"


class _DefaultText(str):
    """Equal to the same text from a user, and yet told from it, after `replace` too."""


class _DefaultCount(int):
    """Likewise."""


class _DefaultDict(dict[str, Any]):
    """Likewise."""


@dataclass(frozen=True, kw_only=True)
class Collocation:
    """How `ocp.solve` transcribes and solves a problem. What is None is chosen from the problem.

    To give `form`, `points`, `degree`, `steps`, `hessian` or `ipopt` is to ask for collocation,
    even with a default value. The other options hold for shooting too.

    form: "condensed" has the controls alone as variables; "full" has the states too.
    points, degree: the collocation points of a step, "legendre" or "radau", and their number.
    steps: the integration steps in each control interval on the first collocated mesh.
    refine: whether the mesh, the checked times and the control nodes may be refined.
    hessian: "exact", "gauss-newton" or "l-bfgs".
    tolerance: the run ends once the objective is within this of a value that nothing can beat,
        such as 0 for a sum of squares. It is relative to the objective's scale.
    max_iterations: over all starts and phases together. Unless it is given, an effort above 1
        multiplies it.
    ipopt: options passed on to IPOPT, such as {"print_level": 5}.

    >>> Collocation(form="full", points="radau", degree=3).degree
    3
    """

    form: str = _DefaultText("condensed")
    points: str = _DefaultText("legendre")
    degree: int | None = None
    steps: int | None = None
    refine: bool = True
    hessian: str | None = None
    tolerance: float = 1e-9
    max_iterations: int = _DefaultCount(30_000)
    ipopt: Mapping[str, Any] = field(default_factory=_DefaultDict)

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
    def _for_ipopt(self) -> list[str]:
        """The options that were given, and that only collocation has."""
        unset = _DefaultText | _DefaultDict | None
        return [key for key in _FOR_IPOPT if not isinstance(getattr(self, key), unset)]

    def _most_iterations(self, effort: float) -> int:
        unset = isinstance(self.max_iterations, _DefaultCount)
        return int(self.max_iterations * max(effort * unset, 1))

    @property
    def _settings(self) -> dict[str, Any]:
        """All options as plain values, for a result."""
        plain: dict[str, Any]
        plain = {"form": str(self.form), "points": str(self.points), "ipopt": dict(self.ipopt)}
        plain["max_iterations"] = int(self.max_iterations)
        return {own.name: getattr(self, own.name) for own in fields(self)} | plain


def as_options(options: Any) -> Collocation:
    if not isinstance(options, Collocation | None):
        raise refuse("options", "an ocp.Collocation", options)
    return options or Collocation()
