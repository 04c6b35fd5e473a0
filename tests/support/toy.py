"""A problem with a closed form, and solvers that only pretend, for testing what surrounds them."""

import math
import os
import time

import ocp
from ocp.running.launch import launch
from ocp.running.run import Outcome

FILE = """\
[system]
dims = [2]
jumps = [{ operator = [[0, 1], [0, 0]], rate = 0 }]

[controls.n]
jumps = [{ operator = [[0, 1], [0, 0]], rate = 1 }]
bounds = [0, 1]
guess = 0.1

[problem]
initial_state = { diagonal = [0, 1] }
final_time = 2

[[cost]]
quantity = "expectation"
operator = [[0, 0], [0, 1]]

[grid]
intervals = 4
"""
EXCITED = ocp.Expectation([[0, 0], [0, 1]])


def decay(final_time=2.0, top=1.0, name="n", quantity=EXCITED, **more):
    """The excited population exp(−∫n) is least, exp(−top·T), at the upper bound."""
    control = ocp.Control(name, (0, top), jumps=[ocp.Jump([[0, 1], [0, 0]], 1)], guess=0.1)
    system = ocp.System([2], controls=[control])
    return ocp.Problem(system, [0, 1], final_time, ocp.Cost(quantity), grid=ocp.Grid(4), **more)


def constant(level):
    return ocp.Pulse([0, 2], {"n": [level, level]})


def truth(level):
    return math.exp(-2 * level)


def visit(run, level, claimed=None):
    """Record a constant control as an iterate, and give the outcome that ends there."""
    pulse, value = constant(level), truth(level) if claimed is None else claimed
    run.record(value, 0.0, lambda: pulse)
    return Outcome(pulse, value, "converged", "done")


def walk(*levels):
    def solver(run):
        for level in levels:
            outcome = visit(run, level)
            if run.must_stop:
                return run.halted()
        return outcome

    return solver


def stay(run):
    """End at the mean of the guess, so that each start has a value of its own."""
    return visit(run, 0.1 if run.guess is None else float(run.guess.values["n"].mean()))


def forever(run):
    while not run.must_stop:
        stay(run)
        time.sleep(0.01)
    return run.halted()


def solve(solver, problem=None, **keywords):
    return launch(solver, problem or decay(), "toy", {}, **keywords)


def wait_for(condition, seconds=120):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def only_in_a_worker(act):
    """The excited population, by a function that first calls `act` in any other process."""
    home = os.getpid()

    def population(rho):
        if os.getpid() != home:
            act()
        return rho[1, 1].real

    return ocp.Custom("population", population)
