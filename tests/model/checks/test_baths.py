"""A bath is refused exactly if its rate can turn negative at a Bohr frequency that it meets."""

import numpy as np
import pytest
from support.physics import random_hermitian

import ocp


def problem_with(rate, drift, field, coupling, statistics="fermi"):
    u = ocp.Control("u", (-1, 1), hamiltonian=field)
    bath = ocp.Bath("b", coupling, statistics, 1, rate)
    system = ocp.System(hamiltonian=drift, controls=u, baths=bath)
    return ocp.Problem(system, "periodic", 1)


@pytest.mark.parametrize("adiabatic", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_range_of_frequencies_is_that_of_a_scan(seed, adiabatic):
    rng = np.random.default_rng(seed)
    field = random_hermitian(rng, 3) if adiabatic else np.diag(rng.uniform(-0.4, 0.4, 3))
    parts = np.diag([0, 1, 2.5]), field, random_hermitian(rng, 3)
    gaps = np.linalg.eigvalsh(parts[0] + np.linspace(-1, 1, 2001)[:, None, None] * field)
    low, high = np.diff(gaps).min(), np.ptp(gaps, axis=1).max()
    rate = f"(omega - {0.99 * low})*({1.01 * high} - omega)"
    assert problem_with(rate, *parts).system.baths[0].rate == rate
    for rate in (f"omega - {1.01 * low}", f"{0.99 * high} - omega"):
        with pytest.raises(ocp.InputError, match=r"baths\.b\.rate: must stay at 0 or more"):
            problem_with(rate, *parts)


def test_bosons_need_a_vanishing_rate_only_where_coupled_levels_cross():
    drift, field = np.diag([0, 3, 3.5]), np.diag([0, 1, 0])
    apart, crossing = np.eye(3)[[1, 0, 2]], np.eye(3)[[0, 2, 1]]
    for rate, coupling in ((1, apart), ("omega", crossing)):
        assert problem_with(rate, drift, field, coupling, "bose").system.baths[0].rate == rate
    with pytest.raises(ocp.InputError, match="a Bohr frequency can reach 0"):
        problem_with(1, drift, field, crossing, "bose")
