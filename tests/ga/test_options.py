import numpy as np
import pytest
from support.ga_problems import Z, rotor

import ga
import ocp


def test_all_mistakes_are_named_at_once():
    with pytest.raises(ocp.InputError) as caught:
        ga.Genetic(generations=0, population=2.5, trials=True, tolerance=float("nan"))
    keys = [key for key, _ in caught.value.mistakes]
    assert keys == ["generations", "population", "trials", "tolerance"]
    assert "population: must be a whole number from 8 to 10000, but was 2.5" in str(caught.value)


def test_other_options_are_refused():
    with pytest.raises(ocp.InputError, match=r"options: must be a ga\.Genetic"):
        ga.solve(rotor(1, [ocp.Cost(Z)]), {"generations": 3})


def test_settings_are_saved_with_the_result(tmp_path):
    options = ga.Genetic(generations=np.int64(3), population=8)
    result = ga.solve(rotor(1, [ocp.Cost(Z)]), options)
    loaded = ocp.load_result(result.save(tmp_path / "result.json"))
    assert (loaded.method, loaded.settings["generations"]) == ("ga", 3)
