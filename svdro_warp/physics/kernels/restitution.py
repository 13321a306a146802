"""Newton's restitution: a point that hits in this step leaves at `restitution` x the speed it came with."""

from typing import Any

import warp as wp

from svdro_warp.physics.kernels.contact import spring_at
from svdro_warp.physics.kernels.lanes import Lane, add_vec3, load, stage, store
from svdro_warp.physics.kernels.points import LEFT_OUT, jacobian_of, separating
from svdro_warp.physics.kernels.scalars import ONE, ZERO, clamped, larger, real, smaller
from svdro_warp.physics.kernels.sides import Site, by_mobility, speed_change, spin_change
from svdro_warp.physics.layout import BODY, CONTACT, FLOOR, PAIR_PARAMETER

SLOWEST_BOUNCE = real(0.1)  # m/s: bounces fade out between twice this speed and it, so that bodies settle
FULL_RESTITUTION = real(0.05)  # from zero to here, the law passes from the spring's to Newton's
_RIGID = real(300.0)  # a bouncing point's stiffness, over that of the mass behind it


def _bounce(second: int) -> Any:
    def bounce(lane: Lane, contact: int, item: Site) -> None:
        """Replace a point's spring by a stiff damper about the speed of its rebound."""
        pair, point, gap = item.pair, jacobian_of(lane, contact, second), load(lane, contact + CONTACT.gap)
        spring = spring_at(lane, pair, gap)
        restitution = load(lane, pair.parameters + PAIR_PARAMETER.restitution)
        came = -separating(lane, pair, BODY.last_motion, point, second)
        closing = -separating(lane, pair, BODY.free_motion, point, second)
        share = smaller(restitution / FULL_RESTITUTION, ONE) * clamped(came / SLOWEST_BOUNCE - ONE, ZERO, ONE)
        share = wp.where(gap < ONE and spring.depth + spring.rate * closing > ZERO, share, ZERO)
        rigid = share * share * _RIGID / (spring.unit * load(lane, contact + CONTACT.mobility) + real(1e-12))
        depth = (ONE - share) * spring.depth + rigid * restitution * came
        store(lane, contact + CONTACT.depth, wp.where(gap < ONE, depth, LEFT_OUT))
        store(lane, contact + CONTACT.rate, (ONE - share) * spring.rate + rigid)
        until_impact = clamped(gap / larger(closing, SLOWEST_BOUNCE), ZERO, pair.dt)
        store(lane, contact + CONTACT.delay, share * until_impact)

    bounce.__qualname__ = f"bounce_against_{second}"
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

    delay.__qualname__ = f"delay_bounce_against_{second}"
    return stage(delay)


bounce, delay_bounce = by_mobility(_bounce, sliding=False), by_mobility(_delay_bounce, sliding=False)
