"""The quantities that the problem file knows, by name. Their dataclass fields are their keys."""

from ocp.model.quantities import (
    base,
    channels,
    closeness,
    controls,
    derived,
    of_state,
    thermodynamics,
)

_KINDS: tuple[type[base.Quantity], ...] = (
    of_state.Entropy,
    of_state.Expectation,
    of_state.FreeEnergy,
    of_state.Purity,
    of_state.Distance,
    of_state.MutualInformation,
    of_state.EntropyRate,
    of_state.Time,
    of_state.State,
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
    controls.ControlFormula,
    derived.Derived,
)
QUANTITIES = {kind.name: kind for kind in _KINDS}
