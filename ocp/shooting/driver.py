"""A search from first to last: its phases in order."""

from collections.abc import Sequence

from ocp.discretisation.status import conclude
from ocp.model.unknowns.layout import Layout
from ocp.numerics import compiled
from ocp.optimisation.additions import Addition
from ocp.optimisation.options import Collocation
from ocp.optimisation.solver import Stop
from ocp.running.run import Outcome, Run
from ocp.shooting.exploration import explore
from ocp.shooting.finish import finish
from ocp.shooting.refinement import refine
from ocp.shooting.search import Search


def shoot(
    run: Run, options: Collocation, layout: Layout | None = None, additions: Sequence[Addition] = ()
) -> Outcome:
    solver = Search(run, options, layout, additions)
    polling = compiled.poll.set(solver.poll)
    try:
        state, ending = explore(solver)
        state, ending = refine(solver, state, ending)
        return conclude(solver, *finish(solver, state))
    except Stop as stop:
        return stop.outcome()
    finally:
        compiled.poll.reset(polling)
        solver.close()
