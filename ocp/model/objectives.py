"""The objectives of Morzhin and Pechen by name. Each gives a list of costs for a Problem."""

from ocp.errors import refuse
from ocp.formulas import Signal
from ocp.inputs.operators import Operator
from ocp.model.quantities import Entropy, FreeEnergy
from ocp.model.terms import INITIAL, Cost
from ocp.numerics.arrays import is_number, plain


def J_O(operator: Operator = None, beta: float = 1.0, *, maximise: bool = False) -> list[Cost]:
    """⟨O⟩ − S(T)/β, the final free energy; without an operator, −S(T)/β.

    To maximise it, its negative is minimised, and the result's objective is that negative.
    """
    sign = -1.0 if maximise else 1.0
    if operator is not None:
        return [Cost(FreeEnergy(operator, beta), weight=sign)]
    beta = plain(beta)
    if not (is_number(beta) and beta > 0):
        raise refuse("beta", "a positive number", beta)
    return [Cost(Entropy(), weight=-sign / beta)]


def J1(penalty: float = 0.1) -> list[Cost]:
    """(S(T) − S(0))² + P ∫(S − S(0))² dt: keep the entropy. P is the `penalty`."""
    return [
        Cost(Entropy(), target=INITIAL),
        Cost(Entropy(), "integral", target=INITIAL, weight=penalty),
    ]


def J2() -> list[Cost]:
    """max |S − S(0)| over [0, T]: keep the entropy, judged by the worst moment."""
    return [Cost(Entropy(), "max", target=INITIAL, power=1)]


def J3(target: Signal) -> list[Cost]:
    """(S(T) − target)²: steer the entropy."""
    return [Cost(Entropy(), target=target)]


def J4(target: Signal, ceiling: Signal, penalty: float = 0.05) -> list[Cost]:
    """J3 + P ∫max(S − ceiling, 0)² dt: steer, with a `penalty` P on passing the ceiling."""
    return [*J3(target), Cost(Entropy(), "integral", ceiling=ceiling, weight=penalty)]


def J5(target: Signal, ceiling: Signal, penalty: float = 0.5) -> list[Cost]:
    """|S(T) − target| + P max(S − ceiling, 0) at the worst moment. P is the `penalty`."""
    return [
        Cost(Entropy(), target=target, power=1),
        Cost(Entropy(), "max", ceiling=ceiling, power=1, weight=penalty),
    ]
