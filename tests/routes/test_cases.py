"""The built-in cases with default settings, judged by re-simulation and by QuTiP."""

import numpy as np
import pytest
import qutip
from support.qubit import solved

from comparisons import cases

SMOOTH = ["keep", "keep-from-zero", "steer", "steer-penalised-ceiling"]


def entropies_by_qutip(result, points=2001):
    arguments = {**result.to_qutip(), "tlist": np.linspace(0, result.final_time, points)}
    arguments["options"] = {"atol": 1e-12, "rtol": 1e-12, "method": "dop853", "nsteps": 10**6}
    return np.array([qutip.entropy_vn(state) for state in qutip.mesolve(**arguments).states])


@pytest.mark.parametrize("name", SMOOTH)
def test_shooting_too_takes_the_papers_smooth_problems_to_1e_8(name):
    result = solved(cases.load(name), method="shooting")
    assert result.method == "shooting" and result.objective <= 1e-8


def test_qutip_confirms_a_hard_ceiling_between_the_nodes():
    entropy = entropies_by_qutip(solved(cases.load("steer-hard-ceiling")))
    assert 1 - 1e-5 <= entropy.max() <= 1 + 1e-6
    assert entropy[-1] == pytest.approx(0.4, abs=1e-6)


def test_the_worst_case_of_keeping_holds_over_the_whole_interval():
    result = solved(cases.load("keep-worst-case"))
    entropy = entropies_by_qutip(result)
    assert result.objective <= 1e-5
    assert np.abs(entropy - entropy[0]).max() <= result.objective + 1e-8


def test_j5_with_its_peak_cost():
    assert solved(cases.load("steer-worst-case")).objective <= 0.1
    capped = solved(cases.load("steer-worst-case-capped"))
    assert capped.objective <= 0.1
    assert entropies_by_qutip(capped).max() <= 1 + 1e-6


def test_spin_saturation_takes_the_published_time_on_uneven_nodes():
    result = solved(cases.load("spin-saturation"))
    assert result.final_time == pytest.approx(42.71370875, rel=1e-4)
    widths = np.diff(result.controls.times)
    assert widths.max() > 8 * widths.min()


def test_qubit_reset_reaches_the_swap():
    assert solved(cases.load("qubit-reset")).objective == pytest.approx(0.047426, abs=2e-5)
