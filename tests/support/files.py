"""What the tests of the readers and writers share."""

import tomllib
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import ocp

FIXTURES = Path(__file__).parents[1] / "fixtures"
RICH = FIXTURES / "problem-format-1.toml"
QUBIT = """\
[system]
dims = [2]
hamiltonian = { Z = 0.5 }
jumps = [{ operator = [[0, 1], [0, 0]], rate = 0.1 }]

[controls.u]
hamiltonian = { X = 0.5 }
bounds = [-1, 1]

[problem]
initial_state = { diagonal = [0.25, 0.75] }
final_time = 2

[[cost]]
quantity = "entropy"
target = 0.4
"""


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def qubit_data():
    return tomllib.loads(QUBIT)


def written(folder, content, name="problem.toml"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def refusal(function, *arguments):
    with pytest.raises(ocp.InputError) as caught:
        function(*arguments)
    return caught.value


def assert_same(left, right, where="value"):
    """Equality to the last bit, through the fields of the model and not through any writer."""
    if is_dataclass(left):
        assert type(left) is type(right), where
        for field in fields(left):
            name = field.name
            assert_same(getattr(left, name), getattr(right, name), f"{where}.{name}")
    elif isinstance(left, dict):
        assert list(left) == list(right), where
        for key in left:
            assert_same(left[key], right[key], f"{where}.{key}")
    elif isinstance(left, list | tuple):
        assert len(left) == len(right), where
        for i, (one, other) in enumerate(zip(left, right, strict=True)):
            assert_same(one, other, f"{where}[{i}]")
    elif isinstance(left, np.ndarray | float):
        np.testing.assert_array_equal(left, right, err_msg=where)
    else:
        assert left == right, where
