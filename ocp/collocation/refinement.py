"""Turning what re-simulation found into a better plan.

The solver's value can be off for three reasons, each with its own remedy: the states are wrong
(shorter steps or a higher degree), a quadrature is (more edges there), or a peak lies between
the sampled times (more samples there).
"""

from dataclasses import replace

import numpy as np

from ocp.collocation.form import Form, Values
from ocp.collocation.mesh import FIRST_ERROR, Mesh, Plan
from ocp.collocation.transcription import terms_of
from ocp.model import scales
from ocp.model.layout import Layout
from ocp.model.problem import scenarios
from ocp.model.terms import INITIAL, Cost, level_at, levels, penalty, power_of
from ocp.numerics.arrays import Real, interval_of, merge, subdivide
from ocp.simulation.taylor import resolve_drives
from ocp.simulation.trajectory import reader
from ocp.simulation.verify import Verification

_MOST_FIRST_SAMPLES = 160


def first_plan(layout: Layout, final_time: float, error: float = FIRST_ERROR) -> Plan:
    problem = layout.problem
    driven = [case.system for case in scenarios(problem) if case.system.drives]
    anchors = np.concatenate([[], *(resolve_drives(s, final_time) / final_time for s in driven)])
    return with_layout(Plan(layout, anchors, error=error), layout)


def with_layout(plan: Plan, layout: Layout) -> Plan:
    """The plan for other control nodes, with a few samples in each of their intervals."""
    problem, nodes = layout.problem, layout.nodes
    parts = np.ceil(np.maximum(np.diff(nodes) * 64, 2)).astype(int)
    times = subdivide(
        nodes, np.where(np.diff(nodes) > 1e-6, 2 ** np.ceil(np.log2(parts)), 1).astype(int)
    )
    if len(times) > _MOST_FIRST_SAMPLES:
        times = merge(np.array([0.0, 1.0]), nodes[:: -(-len(nodes) // _MOST_FIRST_SAMPLES)])
    keys = [key for key, term in terms_of(problem).items() if term.when in ("max", "always")]
    samples = {(m, key): times for m in range(len(scenarios(problem))) for key in keys}
    for place, earlier in plan.samples.items():
        both = merge(times, earlier)
        samples[place] = both if len(both) <= 2 * _MOST_FIRST_SAMPLES else times
    return replace(plan, layout=layout, samples=samples)


def better_plan(form: Form, variables: Real, truth: Verification) -> Plan:
    """The plan after one round of refinement; the same object if no remedy applies."""
    mesh, problem = form.mesh, form.transcription.problem
    plan, unknowns = mesh.plan, variables[: mesh.layout.size + 1]
    final_time, allowed = unknowns[-1], scales.agreement(problem, truth.objective)
    states = [t._solution(mesh.slots.ravel() * final_time) for t in truth.trajectories]
    seen, sampled = form.true_values(variables), form.values_on(variables, states)
    excess = _integration_excess(form, seen, sampled, allowed)
    if excess > 0.3:
        error = min(mesh.error_bound(unknowns), plan.error)
        plan = replace(plan, error=error / min(10 * excess + 5, 1e6))
    samples, anchors = dict(plan.samples), [plan.anchors]
    for member in range(len(states)):
        for key, term in terms_of(problem).items():
            if isinstance(term, Cost) and term.when == "integral":
                anchors.append(_quadrature_anchors(mesh, member, term, truth, allowed))
            elif term.when != "final":
                samples[member, key] = _more_samples(mesh, member, key, truth, allowed)
    grown = any(len(samples[place]) > len(times) for place, times in plan.samples.items())
    if grown or any(len(times) for times in anchors[1:]):
        plan = replace(plan, anchors=np.concatenate(anchors), samples=samples)
    return plan


def _integration_excess(form: Form, seen: Values, sampled: Values, allowed: float) -> float:
    """What the error of the states does to the objective and the rows, over what it may do."""
    lower, upper, size, price = (numbers[: len(sampled.rows)] for numbers in form.rows)
    rows = seen.rows[: len(sampled.rows)]
    errors = np.abs(rows - sampled.rows) / size
    binding = (price == 0) & (np.minimum(rows - lower, upper - rows) / size < 10 * errors)
    return max(
        abs(seen.plain - sampled.plain) / allowed,
        errors[binding].max(initial=0.0) / 1e-6,
        abs(seen.excess - sampled.excess) / max(1.0, 0.1 * seen.excess),
    )


def _quadrature_anchors(
    mesh: Mesh, member: int, cost: Cost, truth: Verification, allowed: float
) -> Real:
    """Edges that cut the steps on which the quadrature differs most from that on fifths."""
    case, trajectory = scenarios(mesh.layout.problem)[member], truth.trajectories[member]
    final_time, read = trajectory.pulse.final_time, reader(trajectory, cost.quantity)
    level = next(iter(levels(cost).values()), 0.0)
    initial = case.initial(cost.quantity) if level == INITIAL else 0.0

    def integrals(edges: Real) -> Real:
        widths = np.diff(edges) * final_time
        times = (edges[:-1, None] * final_time + widths[:, None] * mesh.scheme.points).ravel()
        values = penalty(cost, read(times) - level_at(level, times, final_time, initial))
        return cost.weight * widths * (values.reshape(len(widths), -1) @ mesh.scheme.weights)

    fifths = subdivide(mesh.edges, np.full(len(mesh.widths), 5))
    errors = np.abs(integrals(fifths).reshape(-1, 5).sum(axis=1) - integrals(mesh.edges))
    order = np.argsort(errors)
    rough = (
        order[np.cumsum(errors[order]) > 0.1 * allowed]
        if errors.sum() > 0.3 * allowed
        else order[:0]
    )
    parts = np.where(errors[rough] > 3 * allowed, 4, 2)
    cuts = [
        np.linspace(mesh.edges[step], mesh.edges[step + 1], count + 1)
        for step, count in zip(rough, parts, strict=True)
    ]
    return np.concatenate([[], *cuts])


def _more_samples(mesh: Mesh, member: int, key: str, truth: Verification, allowed: float) -> Real:
    """The samples, with a cluster at each peak that rises too far above what they show."""
    problem, samples = mesh.layout.problem, mesh.plan.samples[member, key]
    term = terms_of(problem)[key]
    times, heights = truth._peaks[member, key]
    places = times / truth.trajectories[member].pulse.final_time
    if isinstance(term, Cost):
        if levels(term):
            heights = np.maximum(heights, 0) ** power_of(term)
        trajectory = truth.trajectories[member]
        final_time = trajectory.pulse.final_time
        level = next(iter(levels(term).values()), 0.0)
        initial = scenarios(problem)[member].initial(term.quantity) if level == INITIAL else 0.0
        at = samples * final_time
        shown = penalty(
            term, reader(trajectory, term.quantity)(at) - level_at(level, at, final_time, initial)
        ).max()
        missed = abs(term.weight) * (heights - shown) > 0.3 * allowed
    else:
        missed = heights > 0.4 * scales.tolerance(term, problem)
    places = places[missed]
    interval = interval_of(samples, places)
    before, after = samples[interval], samples[interval + 1]
    inner = (places - before > 1e-4 * (after - before)) & (after - places > 1e-4 * (after - before))
    places, before, after = places[inner], before[inner], after[inner]
    cluster = [places, (2 * places + before) / 3, (2 * places + after) / 3]
    return merge(samples, np.concatenate(cluster))
