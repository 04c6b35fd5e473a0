"""The quantities that the problem file knows, by name. Their dataclass fields are their keys."""

from ocp.model import channels, closeness, control_quantities, derived, quantities, thermodynamics

_KINDS: tuple[type[quantities.Quantity], ...] = (
    quantities.Entropy,
    quantities.Expectation,
    quantities.FreeEnergy,
    quantities.Purity,
    quantities.Distance,
    quantities.MutualInformation,
    quantities.EntropyRate,
    quantities.Time,
    quantities.State,
    closeness.Fidelity,
    closeness.RelativeEntropy,
    thermodynamics.Energy,
    thermodynamics.Heat,
    thermodynamics.Work,
    thermodynamics.EntropyProduction,
    channels.GateInfidelity,
    channels.Leakage,
    channels.ChannelDistance,
    channels.ChannelEntropy,
    control_quantities.ControlFormula,
    derived.Derived,
)
QUANTITIES = {kind.name: kind for kind in _KINDS}
