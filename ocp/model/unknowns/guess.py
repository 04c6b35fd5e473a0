"""Where a solver starts: the user's guesses, or waves that break the problem's symmetries.

From a diagonal state with no field the gradient in the field is zero, and at the fully mixed
state so is every gradient of the entropy. A control with no guess therefore starts as a wave.
"""

from collections.abc import Callable

import numpy as np

from ocp import formulas
from ocp.errors import refuse
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.scales import control_units, widest_bounds
from ocp.model.system import speeds
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real

_WAVES = 4


def first_guess(layout: Layout, pulse: Pulse | None = None, seed: int = 0) -> tuple[Real, float]:
    """The starting vector and final time: from `pulse` if given, else from the problem."""
    problem = layout.problem
    final_time = first_final_time(problem, pulse)
    shapes = guess_shapes(problem, pulse, final_time, seed)
    return layout.project(layout.fit(shapes), final_time), final_time


def first_final_time(problem: Problem, pulse: Pulse | None) -> float:
    """That of a guessed pulse, else the longest, from which most goals can be reached."""
    guesses = [pulse, *(control.guess for control in problem.system.controls)]
    given = [guess.final_time for guess in guesses if isinstance(guess, Pulse)]
    return float(np.clip(given[0] if given else np.inf, *problem.time_range))


def guess_shapes(
    problem: Problem, pulse: Pulse | None, final_time: float, seed: int
) -> list[Callable[[Real], Real]]:
    """Each control's guess as a function of the fraction of the final time."""
    names = [control.name for control in problem.system.controls]
    if pulse is not None and not set(pulse.values) <= set(names):
        raise refuse("guess", f"a pulse for the controls {names}", list(pulse.values))
    generator = np.random.default_rng(seed)

    def shape(j: int) -> Callable[[Real], Real]:
        name, guess = names[j], problem.system.controls[j].guess
        guess = pulse if pulse is not None and name in pulse.values else guess
        if guess is None:
            return wave(problem, j, final_time, generator, strength=1.0)
        if isinstance(guess, Pulse):
            return lambda s: guess.at(name, s * guess.final_time)
        if isinstance(guess, np.ndarray):
            linear = problem.grid.interpolation == "linear" and len(guess) > 1
            times = np.linspace(0, 1, len(guess) + (not linear))
            samples = Pulse(times, {name: guess}, "linear" if linear else "constant")
            return lambda s: samples.at(name, s)
        return lambda s: formulas.evaluate(guess, s * final_time, final_time)

    return [shape(j) for j in range(len(names))]


def random_guess(problem: Problem, seed: int) -> Pulse:
    """A start for one of several: waves of random strength, over a random final time."""
    generator = np.random.default_rng(seed)
    shortest, longest = problem.time_range
    final_time = generator.uniform((shortest + longest) / 2, longest)
    fractions = np.linspace(0, 1, 1010)
    values = {
        control.name: wave(problem, j, final_time, generator, 4 ** generator.uniform(-1, 1))(
            fractions
        )
        for j, control in enumerate(problem.system.controls)
    }
    return Pulse(fractions * final_time, values)


def wave(
    problem: Problem, j: int, final_time: float, generator: np.random.Generator, strength: float
) -> Callable[[Real], Real]:
    """A few sines, from slow up to the drift's frequencies, about the value nearest to zero."""
    low, high = widest_bounds(problem)[j]
    drift_norm = min(speeds(problem.system)[0] * final_time, 100.0)
    # A field must compete with the drift's frequencies, on each qubit's worth of levels. A rate
    # need only act once.
    qubits = np.log2(max(problem.system.dimension, 2))
    reach = 1.0 if problem.system.controls[j].jumps else max(3.0, 0.3 * drift_norm) * qubits
    size = min(strength * reach * control_units(problem, final_time)[j], (high - low) / 2)
    centre = np.clip(0.0, low + size, high - size)
    frequencies = generator.uniform(0, 1, _WAVES) * np.linspace(
        np.pi, max(drift_norm, 10.0), _WAVES
    )
    phases = generator.uniform(0, 2 * np.pi, _WAVES)
    phases[0] = np.pi / 2 * generator.choice([-1, 1]) - frequencies[0] / 2

    def shape(fractions: Real) -> Real:
        sines = np.sin(np.multiply.outer(fractions, frequencies) + phases).sum(axis=-1)
        return np.clip(centre + size * sines / 2, low, high)

    return shape
