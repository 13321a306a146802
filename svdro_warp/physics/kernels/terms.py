"""A cost as a table of terms, weight x norm(residual), summed inside the rollout kernel."""

from collections.abc import Sequence
from typing import Any

import warp as wp

from svdro_warp.physics.kernels.features import locate, reverse_locate
from svdro_warp.physics.kernels.lanes import (
    Lane,
    both_ways,
    calls_stages,
    load,
    load_mat33,
    load_quat,
    load_vec3,
    stage,
    store,
)
from svdro_warp.physics.kernels.residuals import BUILT_IN, BodyState, Target
from svdro_warp.physics.kernels.rollout import rollout_kernels
from svdro_warp.physics.kernels.scalars import ONE, ZERO, inline, larger, magnitude, real, smaller, vec3
from svdro_warp.physics.kernels.tables import FeaturePair, Model
from svdro_warp.physics.kernels.work import Work
from svdro_warp.physics.layout import BODY, CONTACT, NEVER_ASLEEP, QUERY, SEARCH_ROWS

# Residuals that read more than two bodies' states. Those that do not are numbered from zero.
DISTANCE, CLEARANCE, CONTACT_FORCE = -1, -2, -3


@wp.struct
class Term:
    kind: int
    body: int  # row
    other: int  # row
    running: real
    terminal: real
    axes: vec3
    margin: real
    smoothing: real  # zero for the quadratic norm
    target: Target
    shapes: wp.vec2i  # for a distance or clearance: its range of the cost's `shapes`


@wp.struct
class Cost:
    terms: wp.array[Term]
    shapes: wp.array[FeaturePair]
    dt: real
    every: int  # steps between samples of the running cost


@wp.struct
class Charge:
    """A term at one step, with the row that it reads if that is not a body's."""

    term: Term
    weight: real
    source: int
    scale: real


@inline
def weighted_norm(residual: vec3, term: Term) -> real:
    """The weighted sum of squares beyond the margin, or its square root, smoothed at zero."""
    beyond = vec3(magnitude(residual[0]), magnitude(residual[1]), magnitude(residual[2])) - vec3(term.margin)
    excess = vec3(larger(ZERO, beyond[0]), larger(ZERO, beyond[1]), larger(ZERO, beyond[2]))  # keeps NaN
    squares = wp.dot(term.axes, wp.cw_mul(excess, excess))
    root = wp.sqrt(squares + term.smoothing * term.smoothing + real(1e-16)) - term.smoothing
    return wp.where(term.smoothing > ZERO, root, squares)


@inline
def _add(lane: Lane, total: int, residual: vec3, item: Charge) -> None:
    store(lane, total, load(lane, total) + item.weight * weighted_norm(residual, item.term))


@inline
def _body_state(lane: Lane, body: int) -> BodyState:
    return BodyState(
        load_vec3(lane, body + BODY.position),
        load_quat(lane, body + BODY.orientation),
        load_mat33(lane, body + BODY.rotation),
        load_vec3(lane, body + BODY.velocity),
        load_vec3(lane, body + BODY.angular_velocity),
        load_vec3(lane, body + BODY.force),
        load_vec3(lane, body + BODY.torque),
    )


@stage
def _charge_row(lane: Lane, total: int, item: Charge) -> None:
    excess = load(lane, item.source) * item.scale - item.term.target.value[0]
    if item.term.kind == CLEARANCE:
        excess = smaller(ZERO, excess)
    _add(lane, total, vec3(excess, ZERO, ZERO), item)


@stage
def _keep_nearer(lane: Lane, query: int, item: int) -> None:
    """A query's `least_gap` becomes the lesser of its own gap and the number in row `item`."""
    store(lane, query + QUERY.least_gap, smaller(load(lane, query + QUERY.gap), load(lane, item)))


@inline
def _query_of(work: wp.ref[Work], shapes: wp.vec2i, shape: int) -> int:
    return work.regions.contacts - (shapes[1] - shape) * SEARCH_ROWS


@inline
def _nearest_before(query: int, is_first: bool) -> int:
    return wp.where(is_first, query + QUERY.gap, query - SEARCH_ROWS + QUERY.least_gap)


@inline
def _measure_distance(model: wp.ref[Model], work: wp.ref[Work], cost: wp.ref[Cost], shapes: wp.vec2i) -> int:
    """Measure against each shape in the last searches; returns the row of the least gap."""
    query = int(0)
    for k in range(shapes[0], shapes[1]):
        query = _query_of(work, shapes, k)
        locate(work.block, query, cost.shapes[k], model.meshes, wp.inf, 0)
        _keep_nearer(work.block, query, _nearest_before(query, k == shapes[0]))
    return query + QUERY.least_gap


@inline
def _reverse_distance(work: wp.ref[Work], cost: wp.ref[Cost], shapes: wp.vec2i) -> None:
    for k in range(shapes[1] - 1, shapes[0] - 1, -1):
        query = _query_of(work, shapes, k)
        wp.grad(_keep_nearer)(work.block, query, _nearest_before(query, k == shapes[0]))
        reverse_locate(work.block, query, cost.shapes[k])


@inline
def _weight(cost: wp.ref[Cost], term: Term, step: int, steps: int) -> real:
    if step == steps:
        return term.terminal
    return term.running * cost.dt * real(wp.min(cost.every, steps - step))


@inline
def _involves(model: wp.ref[Model], work: wp.ref[Work], contact: int, term: Term) -> bool:
    pair = model.pairs[work.touching[contact][0]]
    forward = pair.first == term.body and pair.second == term.other
    return forward or (pair.first == term.other and pair.second == term.body)


@inline
def _keep_awake(work: wp.ref[Work], cost: wp.ref[Cost]) -> None:
    """A sleeping body has no contacts to charge for."""
    for k in range(cost.terms.shape[0]):
        if cost.terms[k].kind == CONTACT_FORCE:
            work.sleep[cost.terms[k].body // BODY.rows] = NEVER_ASLEEP
            work.sleep[cost.terms[k].other // BODY.rows] = NEVER_ASLEEP


def _charger(index: int, residual: wp.Function) -> Any:
    def charge(lane: Lane, total: int, item: Charge) -> None:
        body, other = _body_state(lane, item.term.body), _body_state(lane, item.term.other)
        _add(lane, total, residual(body, other, item.term.target), item)

    charge.__qualname__ = f"charge_{index}"
    return stage(charge)


_BUILT_IN_CHARGERS = [_charger(index, residual) for index, residual in enumerate(BUILT_IN.values())]


def _either(kind: int, charge: Any, otherwise: Any) -> Any:
    """A loop over `wp.static` would do, but Warp hashes it differently once built, and so compiles twice."""

    def by_kind(block: Lane, row: int, item: Charge) -> float:
        if item.term.kind == kind:
            return charge(block, row, item)
        return otherwise(block, row, item)

    return calls_stages(by_kind, f"charge_up_to_{kind}")


def cost_kernels(custom: Sequence[wp.Function]) -> tuple[Any, Any]:
    """The rollout kernels for the built-in residuals, followed by `custom` ones."""
    chargers = _BUILT_IN_CHARGERS + [_charger(len(BUILT_IN) + k, f) for k, f in enumerate(custom)]
    charge_residual = chargers[0]
    for kind in range(1, len(chargers)):
        charge_residual = _either(kind, chargers[kind], charge_residual)

    def walk(way: Any) -> Any:
        charge_row, charge_state, backward = way(_charge_row), way(charge_residual), way is wp.grad

        def charge_terms(
            model: wp.ref[Model], work: wp.ref[Work], cost: wp.ref[Cost], total: int, step: int, contacts: int
        ) -> None:
            _keep_awake(work, cost)
            if step % cost.every != 0 and step != work.steps:
                return
            for k in range(cost.terms.shape[0]):
                term = cost.terms[k]
                weight = _weight(cost, term, step, work.steps)
                if weight == ZERO:
                    continue
                if term.shapes[1] > term.shapes[0]:
                    gap = _measure_distance(model, work, cost, term.shapes)
                    charge_row(work.block, total, Charge(cost.terms[k], weight, gap, ONE))
                    if wp.static(backward):
                        _reverse_distance(work, cost, term.shapes)
                elif term.kind == CONTACT_FORCE:
                    for contact in range(contacts):
                        if _involves(model, work, contact, term):
                            impulse = work.regions.contacts + contact * CONTACT.rows + CONTACT.normal_impulse
                            charge_row(work.block, total, Charge(term, weight, impulse, ONE / cost.dt))
                else:
                    charge_state(work.block, total, Charge(term, weight, 0, ONE))

        return charge_terms

    return rollout_kernels(Cost, *both_ways(walk))


@inline
def _no_cost(
    model: wp.ref[Model], work: wp.ref[Work], cost: wp.ref[Cost], row: int, step: int, contacts: int
) -> None:
    pass


def gradient_without_cost() -> Any:
    """Quicker to compile than the gradient of an empty table."""
    return rollout_kernels(Cost, _no_cost, _no_cost)[1]
