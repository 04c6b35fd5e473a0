import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import ocp
from comparisons import cases
from ocp.files.problem_file import problem_to_data

PAPER = [name for name in cases.names() if name.startswith(("keep", "steer", "purify"))]


@pytest.mark.parametrize("name", cases.names())
def test_a_printed_case_is_a_file_that_loads(name, tmp_path):
    (copy := tmp_path / "mine.toml").write_text(cases.text(name), encoding="utf-8")
    mine, built_in = ocp.load_problem(copy), cases.load(name)
    assert problem_to_data(mine) == problem_to_data(built_in)
    assert cases.summary(name).endswith(".") and not cases.summary(name).startswith("#")


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_cases_have_the_papers_system(name):
    system = ocp.two_qubits(epsilon=0 if name == "keep-closed" else 0.1)
    np.testing.assert_allclose(cases.load(name).system.generators, system.generators, atol=1e-11)


def test_zero_controls_purify_as_the_paper_says():
    entropies = ocp.simulate(cases.load("purify"), times=[50, 200, 250]).entropy()
    np.testing.assert_allclose(entropies, [0.257098, 0.001626, 0.000265], atol=5e-7)


def test_j5_at_zero_field_is_the_known_trap():
    rest = ocp.Pulse([0, 38.22], {name: [0, 0] for name in ("u", "n1", "n2")})
    assert ocp.verify(cases.load("steer-worst-case"), rest).objective == pytest.approx(0.183, 0.01)
    capped = ocp.verify(cases.load("steer-worst-case-capped"), rest)
    assert capped.violation == pytest.approx(0.37, abs=0.01)


def test_the_transmon_gate_flips_both_of_its_levels():
    result = ocp.solve(cases.load("transmon-gate"), stop_at=5e-4)
    for level in (0, 1):
        path = ocp.simulate(
            replace(result.problem, initial_state=np.eye(4)[level]), result.controls
        )
        assert path.states[-1, 1 - level, 1 - level].real > 0.999


def test_the_reset_takes_any_state_near_its_target():
    result = ocp.solve(cases.load("reset-channel"), stop_at=0.022)
    for start in ([1, 0], [0, 1], [0.6, 0.8j]):
        path = ocp.simulate(replace(result.problem, initial_state=start), result.controls)
        assert path.bloch()[-1] == pytest.approx([0.6, 0, 0], abs=0.04)


def test_the_two_spins_relax_with_their_stated_times():
    tip = ocp.Pulse([0, 1e-9, 0.3], {"u": [np.pi / 2e-9, 0]}, "constant")
    for member, t2 in enumerate([0.05, 0.2]):
        end = ocp.simulate(cases.load("spin-contrast"), tip, member=member).bloch()[-1]
        assert end == pytest.approx([0, -np.exp(-0.3 / t2), 1 - np.exp(-0.3 / 1.35)], abs=1e-7)


@pytest.mark.parametrize("detuning", [0, 0.8])
def test_the_damped_mode_follows_the_closed_form_of_a_lorentzian_bath(detuning):
    """The amplitude obeys ċ = −∫ (γλ/2) exp(−(λ − iΔ)(t − s)) c(s) ds, with γ = 1 and λ = 0.2."""
    path, decay = ocp.simulate(cases.load("lorentzian-bath"), {"detuning": detuning}), 0.2
    rate, t = decay - 1j * detuning, path.times
    root = np.sqrt(rate**2 - 2 * decay)
    amplitude = np.exp(-rate * t / 2) * (
        np.cosh(root * t / 2) + rate / root * np.sinh(root * t / 2)
    )
    np.testing.assert_allclose(path.reduced(0)[:, 1, 1], np.abs(amplitude) ** 2, atol=1e-10)


@pytest.mark.parametrize("name", ["stear", "../cases/steer", "", 3])
def test_an_unknown_case_is_refused(name):
    with pytest.raises(ocp.InputError, match="is no built-in case"):
        cases.text(name)


def test_listing_cases_and_methods_imports_nothing_heavy():
    code = (
        "import sys; from comparisons import cases, methods;"
        "[cases.summary(name) for name in cases.names()];"
        "print([name for name in ('numpy', 'casadi', 'deap') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
