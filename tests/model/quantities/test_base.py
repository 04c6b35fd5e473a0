"""A user's subclass of a quantity reaches the solvers and the verification."""

import pytest

import ocp


class Doubled(ocp.Expectation):
    def combine(self, feature, moments):
        return 2 * super().combine(feature, moments)

    def value_range(self, system, final_time):
        return -2.0, 2.0


class DoubledBySynonyms(ocp.Expectation):
    def _combine(self, feature, moments):
        return 2 * super()._combine(feature, moments)

    def _range(self, system, final_time):
        return tuple(2 * end for end in super()._range(system, final_time))


@pytest.mark.parametrize("kind", [Doubled, DoubledBySynonyms])
def test_a_subclass_overrides_the_interface(kind):
    system = ocp.System(controls=[ocp.Control("u", (-2, 2), hamiltonian={"X": 0.5}, guess=0.5)])
    result = ocp.solve(ocp.Problem(system, [1, 0], 3, ocp.Cost(kind({"Z": 1}))))
    assert result.converged and result.objective == pytest.approx(-2, abs=1e-5)
