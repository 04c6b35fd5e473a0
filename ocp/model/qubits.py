"""Ready-made systems: the two qubits of Morzhin and Pechen, and a chain of such qubits."""

from collections.abc import Sequence
from math import cos, log2, pi, sin

import numpy as np

from ocp import limits
from ocp.errors import Mistakes, refuse
from ocp.inputs.expressions import PAULI
from ocp.inputs.operators import embed
from ocp.model.control import Control
from ocp.model.system import System
from ocp.numerics.arrays import Real, is_count, is_number, is_sequence, plain

_LOWERING = np.array([[0, 1], [0, 0]])
_PAPER = {
    "frequencies": (1.0, 0.5),
    "lamb_shifts": (0.3, 0.5),
    "decay": (0.2, 0.6),
    "theta": (pi / 3, pi / 4),
    "phi": (pi / 4, pi / 3),
}


def qubit_chain(
    count: int,
    *,
    frequencies: Sequence[float] | None = None,
    lamb_shifts: Sequence[float] | None = None,
    decay: Sequence[float] | None = None,
    theta: Sequence[float] | None = None,
    phi: Sequence[float] | None = None,
    epsilon: float = 0.1,
    exchange: float = 0.0,
    u_max: float = 30.0,
    n_max: float = 10.0,
) -> System:
    """`count` qubits that share a coherent control u; qubit j has an incoherent control nⱼ.

        H = Σⱼ (ωⱼ/2 + ε Λⱼ nⱼ) Zⱼ + u Σⱼ Qⱼ + g Σⱼ (XⱼXⱼ₊₁ + YⱼYⱼ₊₁)/2

    Qⱼ is the Pauli operator along the angles (θⱼ, φⱼ). Qubit j decays at the rate 2εΩⱼ(nⱼ + 1)
    and is excited at the rate 2εΩⱼnⱼ. ω are the `frequencies`, Λ the `lamb_shifts`, Ω the
    `decay`, and g is the `exchange`. A list that is left out runs evenly from the value of the
    paper's first qubit to that of its second. The controls are named u, n1, n2 and so on.

    >>> [control.name for control in qubit_chain(3).controls]
    ['u', 'n1', 'n2', 'n3']
    """
    count, epsilon, exchange, u_max, n_max = map(plain, (count, epsilon, exchange, u_max, n_max))
    most = int(log2(limits.DIMENSION))
    if not is_count(count, 1, most):
        raise refuse("count", f"a whole number from 1 to {most}", count)
    mistakes = Mistakes()

    def each(key: str, given: Sequence[float] | None) -> Real:
        if given is not None:
            given = [*map(plain, plain(given))] if is_sequence(plain(given)) else given
            fits = is_sequence(given) and len(given) == count and all(map(is_number, given))
            if mistakes.require(fits, key, f"{count} numbers, one for each qubit", given):
                return np.array(given, dtype=float)
        return np.linspace(*_PAPER[key], count)

    omega, shift = each("frequencies", frequencies), each("lamb_shifts", lamb_shifts)
    damping, polar, azimuth = each("decay", decay), each("theta", theta), each("phi", phi)
    for key, value in (("epsilon", epsilon), ("u_max", u_max), ("n_max", n_max)):
        mistakes.require(is_number(value) and value >= 0, key, "a number of at least 0", value)
    mistakes.require(is_number(exchange), "exchange", "a finite number", exchange)
    mistakes.raise_any()

    dims, sites, rate = (2,) * count, range(count), 2 * epsilon * damping
    x, y, z, down = (
        [embed(local, j, dims) for j in sites]
        for local in (PAULI["X"], PAULI["Y"], PAULI["Z"], _LOWERING)
    )
    field = sum(
        sin(polar[j]) * (cos(azimuth[j]) * x[j] + sin(azimuth[j]) * y[j]) + cos(polar[j]) * z[j]
        for j in sites
    )
    baths = [
        Control(
            f"n{j + 1}",
            (0, n_max),
            hamiltonian=epsilon * shift[j] * z[j],
            jumps=[(down[j], rate[j]), (down[j].T, rate[j])],
        )
        for j in sites
    ]
    hopping = sum(x[j] @ x[j + 1] + y[j] @ y[j + 1] for j in sites[:-1])
    return System(
        dims,
        hamiltonian=sum(omega[j] / 2 * z[j] for j in sites) + exchange / 2 * hopping,
        jumps=[(down[j], rate[j]) for j in sites],
        controls=[Control("u", (-u_max, u_max), hamiltonian=field), *baths],
    )


def two_qubits(**parameters: Sequence[float] | float) -> System:
    """The paper's system, by default with its values. It takes the keywords of `qubit_chain`.

    >>> two_qubits(epsilon=0.05, u_max=4).controls[0].bounds
    (-4.0, 4.0)
    """
    return qubit_chain(2, **parameters)  # type: ignore[arg-type]
