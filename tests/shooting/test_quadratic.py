"""The subproblem of a Newton step, against SciPy's L-BFGS-B."""

import numpy as np
import pytest
from scipy.optimize import minimize

from ocp.shooting.optimizers.quadratic import Quadratic


def random_model(rng, rows, shift=0.5):
    root, middle = rng.normal(size=(6, 6)), rng.normal(size=rows)
    widths = rng.choice([0, 0.3, np.inf], (2, rows))
    limits = np.array([middle - widths[0], middle + widths[1]])
    hessian, box = root @ root.T + shift * np.eye(6), np.outer([-1, 1], rng.uniform(0, 1, 6))
    return Quadratic(3 * rng.normal(size=6), hessian, rng.normal(size=(rows, 6)), limits, box, 0.1)


@pytest.mark.parametrize("rows", [0, 3, 20])
@pytest.mark.parametrize("seed", range(5))
def test_the_step_gains_all_but_a_little_of_what_can_be_gained(seed, rows):
    model = random_model(np.random.default_rng(seed), rows)

    def q(p):
        excess = model.rows @ p - np.clip(model.rows @ p, *model.limits)
        return model.gradient @ p + (p @ model.hessian @ p + 0.1 * p @ p + excess @ excess) / 2

    step, rest = model.minimiser(np.zeros(6), lambda work: None), np.zeros(6)
    least = minimize(q, rest, bounds=model.box.T, tol=1e-13).fun
    assert model.value(step) == pytest.approx(q(step), abs=1e-12)
    assert np.array_equal(step, np.clip(step, *model.box))
    assert q(step) - least <= 1e-3 * (q(rest) - least)


def test_a_model_that_is_not_convex_has_no_step():
    model = random_model(np.random.default_rng(0), 0, shift=-50)
    assert model.minimiser(np.zeros(6), lambda work: None) is None
