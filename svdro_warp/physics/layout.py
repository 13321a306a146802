"""The rows of a rollout's working memory. A row holds one number, once for each lane."""

from itertools import accumulate
from typing import Any

from svdro_warp.scene.model import BODY_PARAMETERS, CONTACT_PARAMETERS


def _record(**widths: int) -> Any:
    """The first row of each field, and the `rows` of them all."""
    return type(
        "Record", (), dict(zip([*widths, "rows"], accumulate(widths.values(), initial=0), strict=True))
    )


BODY = _record(
    # The state.
    position=3,
    orientation=4,
    velocity=3,
    angular_velocity=3,
    # What the solver changes: the velocity of `centre`, and the angular velocity.
    linear=3,
    angular=3,
    # Derived at the start of each step, in the world's axes. The first is those two before any contact.
    unhindered=6,
    rotation=9,
    centre=3,
    inverse_inertia=6,
    force=3,
    torque=3,
    # Derived once. `reach` is how far from the centre of mass any point can be.
    inverse_mass=3,
    reach=1,
)
TWIST_ROWS = 6

BODY_PARAMETER = _record(**dict.fromkeys(BODY_PARAMETERS, 1))
PAIR_PARAMETER = _record(**dict.fromkeys(CONTACT_PARAMETERS, 1))
# Derived from those once: damping / stiffness, and 1 / (dt x stiffness), both in widths of the softplus.
PAIR_CONSTANT = _record(lag=1, compliance=1)

# One probe measured against one shape. The last three fields are the nearest face and edge of a mesh.
QUERY = _record(point=3, anchor=3, gap=1, normal=3, least_gap=1, search=6, face=4, edge=6)
QUERIES_PER_CONTACT = 5
SEARCH_ROWS = QUERIES_PER_CONTACT * QUERY.rows

CONTACT = _record(
    normal_impulse=1,
    friction_impulse=3,
    normal=3,
    first_lever=3,
    second_lever=3,
    yielding=1,
    skid=3,
    depth=1,
    rate=1,
    gain=1,
    friction=1,
    sliding_mass=1,
)
IMPULSE_ROWS = 4

# What one solver update overwrites, which the backward pass has to put back.
UNDO = _record(impulse=IMPULSE_ROWS, first=TWIST_ROWS, second=TWIST_ROWS)

# How a body moves. A fixed body slides along no axis. A principal one is free, and has a diagonal inertia.
FLOOR, SLIDING, CONSTRAINED, FREE, PRINCIPAL = range(5)
# The feature of one shape that is measured against another. A ball is a point that is its own anchor.
# A guard stands for a whole shape, and only ever shows that none of its features is near.
POINT, BALL, GUARD, EDGE, RIM = range(5)
# The shapes that have a signed distance. A sphere is a capsule with no length, and `BOX` has its body's axes.
GROUND, PLANE, BOX, TURNED_BOX, CYLINDER, CAPSULE, MESH = range(7)
