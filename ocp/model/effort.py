"""The controls' own costs: the paper's regularisations."""

from ocp.model.control import Control
from ocp.numerics.arrays import Value, sum_rows


def integral_cost(control: Control, first: Value, last: Value, durations: Value) -> Value:
    """The weighted ∫c² + ∫c of a control that runs from `first` to `last` in each interval.

    The arguments have a row for each interval, and are arrays or CasADi expressions.
    """
    square = (first**2 + first * last + last**2) / 3
    mean = (first + last) / 2
    return sum_rows(durations * (control.quadratic_cost * square + control.linear_cost * mean))


def extreme_cost(control: Control, peak: Value, excess_step: Value) -> Value:
    """The cost of max|c| and of the amount by which the largest step passes its allowance."""
    return control.peak_cost * peak + control.step_cost * excess_step
