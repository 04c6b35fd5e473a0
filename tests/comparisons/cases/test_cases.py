import subprocess
import sys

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
