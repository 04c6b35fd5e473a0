import pytest
from support.smooth_problems import qubit

import ocp
from comparisons.methods import METHODS, solver_for


@pytest.mark.parametrize("name", METHODS)
def test_each_name_gives_its_solver(name):
    result = solver_for(name)(qubit(grid=ocp.Grid(4)), stop_at=1e-3)
    ran = "ipopt" if name in ("auto", "collocation") else name
    assert (result.method, result.status) == (ran, "converged")
    assert result.objective <= 1e-3


def test_a_misspelt_method_gets_the_nearest():
    with pytest.raises(ocp.InputError, match="did you mean 'ipopt'"):
        solver_for("ipot")
