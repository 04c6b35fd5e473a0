"""Verified optimal control of the von Neumann entropy of open quantum systems.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ("InputError", "InputNotice", "Unsupported"),
    "model.control": ("Control", "Drive"),
    "model.custom": ("Custom",),
    "model.functions": ("entropy", "entropy_expression", "partial_trace"),
    "model.generator": ("Jump",),
    "model.objectives": ("J_O", "J1", "J2", "J3", "J4", "J5"),
    "model.operators": ("embed",),
    "model.problem": ("Grid", "Member", "Problem"),
    "model.pulse": ("Pulse",),
    "model.quantities": (
        "Distance",
        "Entropy",
        "EntropyRate",
        "Expectation",
        "FreeEnergy",
        "MutualInformation",
        "Purity",
        "State",
        "Time",
    ),
    "model.qubits": ("qubit_chain", "two_qubits"),
    "model.system": ("System",),
    "model.terms": ("Constraint", "Cost"),
    "numerics.coordinates": ("to_coordinates", "to_matrix"),
    "simulation.trajectory": ("Trajectory", "simulate"),
    "simulation.verify": ("Verification", "verify"),
    "files.problem_file": ("load_problem", "save_problem"),
    "files.controls_csv": ("load_controls", "save_controls"),
    "results.result": ("Result",),
    "results.result_file": ("load_result",),
    "running.run": ("Interrupted", "SolveFailed"),
    "collocation.options": ("Collocation",),
    "collocation.nlp": ("NLP",),
    "collocation.solve": ("solve",),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'ocp' has no attribute {name!r}")
    return getattr(import_module(f"ocp.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
