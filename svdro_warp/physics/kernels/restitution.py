"""Newton's restitution: a point that hits in this step leaves at `restitution` x the speed it came with.

Hits come one after another. A body that a bounce throws at another passes into it for the rest of the step.
In the next they bounce in turn, and are put where they would be had that happened on time.
"""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.contact import spring_at
from svdro_warp.physics.kernels.lanes import Lane, add_vec3, load, load_vec3, stage, store
from svdro_warp.physics.kernels.points import LEFT_OUT, jacobian_of, separating
from svdro_warp.physics.kernels.scalars import ONE, TWO, ZERO, clamped, inline, larger, real, smaller
from svdro_warp.physics.kernels.sides import Site, by_mobility, speed_change, spin_change
from svdro_warp.physics.kernels.tables import Pair
from svdro_warp.physics.layout import BODY, CONTACT, FLOOR, PAIR_PARAMETER

SLOWEST_BOUNCE = real(0.1)  # m/s: bounces fade out between twice this speed and it, so that bodies settle
FULL_RESTITUTION = real(0.05)  # from zero to here, the law passes from the spring's to Newton's
_RIGID = real(1000.0)  # a bouncing point's stiffness, over that of the mass behind it


@inline
def _elastic_share(lane: Lane, pair: Pair, speed: real) -> real:
    restitution = load(lane, pair.parameters + PAIR_PARAMETER.restitution)
    return smaller(restitution / FULL_RESTITUTION, ONE) * clamped(speed / SLOWEST_BOUNCE - ONE, ZERO, ONE)


def _find_hit(second: int) -> Any:
    def find_hit(lane: Lane, contact: int, item: Site) -> None:
        """Whether and when a point hits, and roughly what that does to its bodies."""
        pair, point, gap = item.pair, jacobian_of(lane, contact, second), load(lane, contact + CONTACT.gap)
        came = -separating(lane, pair, BODY.last_motion, point, second)
        closing = -separating(lane, pair, BODY.free_motion, point, second)
        share = wp.where(gap < closing * pair.dt, _elastic_share(lane, pair, came), ZERO)
        store(lane, contact + CONTACT.bounce, share)
        store(
            lane,
            contact + CONTACT.delay,
            share * larger(gap / larger(closing, SLOWEST_BOUNCE), -TWO * pair.dt),
        )
        push = point.normal * (TWO * share * came / (load(lane, contact + CONTACT.mobility) + real(1e-12)))
        add_vec3(lane, pair.first + BODY.kick, speed_change(lane, pair.first, push))
        if wp.static(second != FLOOR):
            add_vec3(lane, pair.second + BODY.kick, speed_change(lane, pair.second, -push))

    return stage(find_hit)


def _bounce(second: int) -> Any:
    def bounce(lane: Lane, contact: int, item: Site) -> None:
        """A point that hits is a stiff damper about the speed of its rebound. One that is about to, waits.

        What cannot give way needs no waiting for: a body that is thrown at it stays, and returns the bounce.
        """
        pair, point, gap = item.pair, jacobian_of(lane, contact, second), load(lane, contact + CONTACT.gap)
        spring, hits = spring_at(lane, pair, gap), load(lane, contact + CONTACT.bounce)
        came = -separating(lane, pair, BODY.last_motion, point, second)
        kicks = load_vec3(lane, pair.second + BODY.kick) - load_vec3(lane, pair.first + BODY.kick)
        thrown = larger(wp.dot(kicks, point.normal), ZERO)
        gives_way = wp.where(pair.nodes[0] < 0, ZERO, pair.second_responds)
        elastic = _elastic_share(lane, pair, came + thrown)
        share = larger(hits, elastic * smaller(thrown / SLOWEST_BOUNCE, ONE - gives_way))
        waiting = TWO * spring.rate * (larger(came, ZERO) + thrown) * (elastic - hits)
        rigid = share * share * _RIGID / (spring.unit * load(lane, contact + CONTACT.mobility) + real(1e-12))
        rebound = load(lane, pair.parameters + PAIR_PARAMETER.restitution) * came
        depth = (ONE - share) * (spring.depth - waiting) + rigid * rebound
        store(lane, contact + CONTACT.depth, wp.where(gap < ONE, depth, LEFT_OUT))
        store(lane, contact + CONTACT.rate, (ONE - share) * spring.rate + rigid)

    return stage(bounce)


def _delay_bounce(second: int) -> Any:
    def delay(lane: Lane, contact: int, item: Site) -> None:
        """The impulse comes partway through the step, so it moves the bodies only for the rest of it."""
        pair, point = item.pair, jacobian_of(lane, contact, second)
        early = load(lane, contact + CONTACT.normal_impulse) * load(lane, contact + CONTACT.delay)
        add_vec3(lane, pair.first + BODY.shift, speed_change(lane, pair.first, point.normal * -early))
        add_vec3(lane, pair.first + BODY.shift + 3, spin_change(lane, pair.first, point.first_arm * -early))
        if wp.static(second != FLOOR):
            add_vec3(lane, pair.second + BODY.shift, speed_change(lane, pair.second, point.normal * early))
            add_vec3(
                lane, pair.second + BODY.shift + 3, spin_change(lane, pair.second, point.second_arm * early)
            )

    return stage(delay)


find_hit, bounce, delay_bounce = (
    by_mobility(build, sliding=False) for build in (_find_hit, _bounce, _delay_bounce)
)
