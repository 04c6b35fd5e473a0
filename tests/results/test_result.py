import pickle
import xml.etree.ElementTree as ET

import casadi
import pytest
from support import toy

import ocp


def test_a_result_shows_as_a_table_and_its_figure_as_an_image():
    result = toy.solve(toy.stay, toy.decay(members=[ocp.Member(name="<b>&")]))
    rows = [[cell.text for cell in row] for row in ET.fromstring(result._repr_html_())]
    assert rows[0] == ["status", "converged: done"]
    assert ["members", f"{toy.truth(0.1):.6g}", "<b>&"] in rows
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_additions_are_verified_in_memory_and_refused_from_a_file(tmp_path):
    nlp = ocp.NLP(toy.decay())
    nlp.add_cost(0.1 * casadi.sumsqr(nlp.control_values("n")), name="effort")
    result = nlp.solve()
    assert result.objective > ocp.verify(result.problem, result.controls).objective + 0.01
    for same in (result, pickle.loads(pickle.dumps(result))):
        assert same.verify().objective == result.objective
    with pytest.raises(ocp.InputError, match=r"effort.*ocp\.verify\(result\.problem"):
        ocp.load_result(result.save(tmp_path / "result.json")).verify()
