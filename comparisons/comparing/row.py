"""One method's part in a comparison."""

from dataclasses import dataclass

from comparisons.comparing.timeline import Sample
from ocp.results.result import Result


@dataclass(frozen=True, eq=False)
class Row:
    """How one method did. If it has no `result`, `message` says why.

    status: the result's, or "unsupported" for a method that cannot take the problem.
    seconds_to_common: when its controls first reached the common objective, if they did.
    timeline: the (seconds, objective, feasible) of the iterates that were re-simulated.
    """

    method: str
    status: str
    message: str
    result: Result | None = None
    seconds_to_common: float | None = None
    timeline: tuple[Sample, ...] = ()

    @property
    def label(self) -> str:
        """The method, with the route that it took if it had the choice."""
        if self.result is None or self.method not in ("auto", "ipopt"):
            return self.method
        return f"{self.method} ({'collocation' if self.result.method == 'ipopt' else 'shooting'})"
