"""The collocated values against verification, and the derivatives that IPOPT gets against those of
CasADi's own algorithmic differentiation."""

import casadi as ca
import numpy as np
import pytest
from support.physics import random_state, random_system
from support.programs import gate, kets, members, paths, program_of

import ocp
from ocp.collocation.forms import Condensed, Full
from ocp.collocation.transcription import Collocated, Transcription
from ocp.dynamics.scheme import collocation


def heat(rng):
    gap = ocp.Control("u", (1, 3), hamiltonian={"Z": 0.5})
    bath = ocp.Bath("hot", {"X": 1}, "bose", beta=1, rate="0.3*omega")
    system = ocp.System([2], controls=[gap], baths=[bath])
    return ocp.Problem(system, random_state(rng, 2), (1, 3), ocp.Cost(ocp.Heat()))


def squares(rng):
    costs = [*ocp.J1(), ocp.Cost(ocp.Distance(random_state(rng, 2)), power=2)]
    return ocp.Problem(random_system(rng, [2], driven=True), random_state(rng, 2), 2, costs)


def at(form, variables, *expressions):
    function = ca.Function("at", [form.variables], list(expressions))
    return [own.full() for own in function.call([variables])]


@pytest.mark.parametrize(
    "scheme", [collocation("legendre", 4), collocation("radau", 5)], ids=lambda s: s.name
)
@pytest.mark.parametrize("build", [squares, heat, gate])
def test_the_objective_is_the_verified_one(build, scheme):
    rng = np.random.default_rng(0)
    program, z = program_of(problem := build(rng), rng, scheme, error=1e-9, densities=True)
    truth = ocp.verify(problem, program.layout.pulse(z[:-1], z[-1]))
    assert Collocated(Transcription(program), z).objective == pytest.approx(
        truth.objective, rel=1e-5
    )


@pytest.mark.parametrize("points", ["legendre", "radau"])
@pytest.mark.parametrize("build", [paths, kets, members, gate, heat])
def test_condensing_gives_the_exact_derivatives(build, points):
    rng = np.random.default_rng(1)
    program, z = program_of(build(rng), rng, collocation(points, 2), error=0.1, densities=True)
    form = Condensed(Transcription(program))
    y = ca.MX(ca.DM(rng.normal(size=len(program.units))))
    ours = form.jacobian(), *form.hessian(y, ca.MX(0, 1), exact=True)
    theirs = ca.jacobian(form.values[2:, :], form.x), *ca.hessian(ca.dot(y, form.values), form.x)
    for own, other in zip(*(at(form, form.start(z), *e) for e in (ours, theirs)), strict=True):
        np.testing.assert_allclose(own, other, atol=1e-9 * np.abs(other).max(initial=0))


def test_gauss_newton_is_the_exact_hessian_where_the_squares_vanish():
    rng = np.random.default_rng(2)
    plain = squares(rng)
    program, z = program_of(plain, rng, collocation("legendre", 4), 1e-9, densities=True)
    end = ocp.simulate(plain, program.layout.pulse(z[:-1], 2.0))
    costs = [*ocp.J3(end.entropy()[-1]), ocp.Cost(ocp.Distance(end.states[-1]), power=2)]
    problem = ocp.Problem(plain.system, plain.initial_state, 2, costs)
    program = program_of(problem, rng, collocation("legendre", 4), 1e-9, densities=True)[0]
    form, y = Condensed(Transcription(program)), ca.MX(ca.DM([1, 0]))
    both = (form.hessian(y, ca.MX(0, 1), exact)[0] for exact in (False, True))
    rough, exact = at(form, form.start(z), *both)
    np.testing.assert_allclose(rough, exact, atol=1e-5 * np.abs(exact).max())


@pytest.mark.parametrize("build", [paths, members, heat])
def test_the_full_form_is_the_condensed_one_where_it_has_no_defects(build):
    rng = np.random.default_rng(3)
    program, z = program_of(build(rng), rng, collocation("radau", 3), densities=True)
    transcription = Transcription(program)
    form = Full(transcription)
    values, defects = at(form, form.start(z), form.values, form.defects)
    assert defects.size and np.abs(defects).max() < 1e-12
    np.testing.assert_allclose(values.ravel(), Collocated(transcription, z).values, atol=1e-10)
