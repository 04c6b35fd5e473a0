"""The public names. Editors and type checkers read this file, and so does `__init__.py`."""

from ocp.collocation.nlp import NLP as NLP
from ocp.errors import (
    InputError as InputError,
    InputNotice as InputNotice,
    Unsupported as Unsupported,
)
from ocp.files.controls_csv import load_controls as load_controls, save_controls as save_controls
from ocp.files.problem_file import load_problem as load_problem, save_problem as save_problem
from ocp.formulas.table import Table as Table
from ocp.inputs.operators import embed as embed
from ocp.model.bath import Bath as Bath
from ocp.model.control import Control as Control, Drive as Drive
from ocp.model.functions import (
    entropy as entropy,
    entropy_expression as entropy_expression,
    partial_trace as partial_trace,
)
from ocp.model.generator import Jump as Jump
from ocp.model.objectives import J1 as J1, J2 as J2, J3 as J3, J4 as J4, J5 as J5, J_O as J_O
from ocp.model.problem import Grid as Grid, Member as Member, Problem as Problem
from ocp.model.pulse import Pulse as Pulse
from ocp.model.quantities import (
    Distance as Distance,
    Entropy as Entropy,
    EntropyRate as EntropyRate,
    Expectation as Expectation,
    FreeEnergy as FreeEnergy,
    MutualInformation as MutualInformation,
    Purity as Purity,
    State as State,
    Time as Time,
)
from ocp.model.quantities.channels import (
    ChannelDistance as ChannelDistance,
    ChannelEntropy as ChannelEntropy,
    GateInfidelity as GateInfidelity,
    Leakage as Leakage,
)
from ocp.model.quantities.closeness import Fidelity as Fidelity, RelativeEntropy as RelativeEntropy
from ocp.model.quantities.controls import ControlFormula as ControlFormula
from ocp.model.quantities.custom import Custom as Custom
from ocp.model.quantities.derived import Derived as Derived
from ocp.model.quantities.thermodynamics import (
    Energy as Energy,
    EntropyProduction as EntropyProduction,
    Heat as Heat,
    Work as Work,
)
from ocp.model.qubits import qubit_chain as qubit_chain, two_qubits as two_qubits
from ocp.model.system import System as System
from ocp.model.terms import Constraint as Constraint, Cost as Cost
from ocp.numerics.coordinates import to_coordinates as to_coordinates, to_matrix as to_matrix
from ocp.optimisation.options import Collocation as Collocation
from ocp.results.result import Result as Result, load_result as load_result
from ocp.routes import solve as solve
from ocp.running.run import Interrupted as Interrupted, SolveFailed as SolveFailed
from ocp.simulation.trajectory import Trajectory as Trajectory, simulate as simulate
from ocp.simulation.verify import Verification as Verification, verify as verify

__version__: str
