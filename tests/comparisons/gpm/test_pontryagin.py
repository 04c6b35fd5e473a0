from dataclasses import replace

import numpy as np
import pytest
from support.smooth_problems import assorted, qubit

import ocp
from comparisons import cases, gpm


def rotation(bound):
    """⟨Z⟩(T) = cos ∫u, whose gradient is −sin ∫u at every time."""
    control = ocp.Control("u", (-bound, bound), hamiltonian={"X": 0.5})
    cost = ocp.Cost(ocp.Expectation({"Z": 1}))
    return ocp.Problem(ocp.System(controls=[control]), [1, 0], 2, [cost])


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize(("bound", "expected"), [(5, 0.3 * np.sin(1)), (0.6, 0.1), (0.5, 0)])
def test_the_residual_of_a_closed_form(bound, expected, interpolation):
    pulse = ocp.Pulse([0, 2], {"u": [0.5] * (1 + (interpolation == "linear"))}, interpolation)
    found = gpm.residual(rotation(bound), pulse, alpha=0.3)
    assert (found.rms, found.largest) == pytest.approx((expected, expected), abs=1e-9)
    np.testing.assert_allclose(found.profile.values["u"], -expected, atol=1e-9)


def test_the_residual_has_no_units():
    def at_guess(problem):
        return gpm.residual(problem, ocp.simulate(problem).pulse).rms

    assert at_guess(qubit(1e-9, 1e6)) == pytest.approx(at_guess(qubit()), rel=1e-9)


@pytest.mark.parametrize("name", ["window", "constant", "free energy"])
def test_the_optimum_of_a_default_solve_is_stationary_on_its_grid(name):
    problem = assorted(intervals=8)[name]
    result = ocp.solve(problem)
    early = gpm.solve(problem, gpm.GPM(max_iterations=1))
    assert gpm.residual(result).rms < 1e-4 < 1e-3 < gpm.residual(early).rms


def test_a_coarse_optimum_is_not_stationary_among_all_controls():
    result = gpm.solve(assorted(intervals=2)["free energy"], gpm.GPM(alpha="auto"))
    free = replace(result.problem, grid=ocp.Grid())
    assert gpm.residual(result).rms < 2e-6 < 1e-3 < gpm.residual(free, result.controls).rms


def test_what_has_no_projection_form_is_refused():
    problem = cases.load("steer-hard-ceiling")
    with pytest.raises(ocp.Unsupported, match=r"constraint\[0\]: the projection residual"):
        gpm.residual(problem, ocp.simulate(problem).pulse)
    with pytest.raises(ocp.InputError, match="controls: must be"):
        gpm.residual(qubit())
