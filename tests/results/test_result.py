import pickle
import xml.etree.ElementTree as ET
from dataclasses import replace

import casadi
import numpy as np
import pytest
from support import toy

import ocp
from comparisons import cases
from ocp.results.record import Phase
from ocp.running.run import Outcome


def test_a_result_shows_as_a_table_and_its_figure_as_an_image():
    result = toy.solve(toy.stay, toy.decay(members=[ocp.Member(name="<b>&")]))
    rows = [[cell.text for cell in row] for row in ET.fromstring(result._repr_html_())]
    assert rows[0] == ["status", "converged: done"]
    assert ["members", f"{toy.truth(0.1):.6g}", "<b>&"] in rows
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_an_otto_cycle_prints_and_stores_its_ledger(tmp_path):
    """With the gap at 1.5 on the cold bath and 2 on the hot one, the efficiency is 1 − 1.5/2."""
    pulse = ocp.Pulse([0, 0.5, 1], {"gap": [1.5, 2], "contact": [0, 1]}, "constant")
    result = toy.solve(lambda run: Outcome(pulse, np.nan, "limit", ""), cases.load("engine"))
    assert result.ledger.efficiency == pytest.approx(0.25)
    assert sum(result.ledger.heat.values()) == pytest.approx(-result.objective)
    for text in (
        "heat from cold",
        "entropy production",
        "0.25          efficiency (Carnot's is 0.5)",
    ):
        assert text in str(result)
    loaded = ocp.load_result(result.save(tmp_path / "result.json"))
    assert loaded.ledger == result.ledger and str(loaded) == str(result)
    assert toy.solve(toy.stay).ledger is None


def test_many_phases_print_in_a_few_lines():
    names = [*(f"start {i}" for i in range(24)), "43 values", "231 values", "finish"]
    phases = tuple(
        Phase(name, "Newton" if "v" in name else "L-BFGS", 1, 0.5, 0, "") for name in names
    )
    assert str(replace(toy.solve(toy.stay), phases=phases)).splitlines()[-3:] == [
        "phases     start 0 to 23 (L-BFGS): 24 iterations, 12 s",
        "           43 to 231 values (Newton): 2 iterations, 1 s",
        "           finish (L-BFGS): 1 iteration, 0.5 s",
    ]


def test_additions_are_verified_in_memory_and_refused_from_a_file(tmp_path):
    nlp = ocp.NLP(toy.decay())
    nlp.add_cost(0.1 * casadi.sumsqr(nlp.control_values("n")), name="effort")
    result = nlp.solve()
    assert result.objective > ocp.verify(result.problem, result.controls).objective + 0.01
    for same in (result, pickle.loads(pickle.dumps(result))):
        assert same.verify().objective == result.objective
    with pytest.raises(ocp.InputError, match=r"effort.*ocp\.verify\(result\.problem"):
        ocp.load_result(result.save(tmp_path / "result.json")).verify()
