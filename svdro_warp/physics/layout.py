"""The rows of a rollout's working memory. A row holds one number, once for each lane."""

from itertools import accumulate
from typing import Any

from svdro_warp.scene.model import BODY_PARAMETERS, CONTACT_PARAMETERS, JOINT_PARAMETERS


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
    # Derived at the start of each step, in the world's axes. First, those two before any contact,
    # and as the last step left them.
    free_motion=6,
    last_motion=6,
    rotation=9,
    centre=3,
    inertia=6,
    inverse_inertia=6,
    force=3,
    torque=3,
    effort=1,  # of its joint's motor
    # Added up by the contacts: their squared normal speeds; above zero if the body moves or touches one
    # that can; a correction of the step's motion; and the velocity that bounces are about to add.
    unsettled=1,
    disturbed=1,
    shift=6,
    kick=3,
    # The change of velocities that solves the linear system.
    guess=6,
    # Derived once. `reach` is how far from the centre of mass any point can be.
    mass=6,
    inverse_mass=3,
    reach=1,
    size=3,
    wrench=6,  # from outside as a step begins, and of the contacts once they are resolved
)
TWIST_ROWS = 6

BODY_PARAMETER = _record(**dict.fromkeys(BODY_PARAMETERS + JOINT_PARAMETERS, 1))
PAIR_PARAMETER = _record(**dict.fromkeys(CONTACT_PARAMETERS, 1))
PAIR_CONSTANT = _record(
    # Derived from those once. The first three are in widths of the softplus.
    sharpness=1,
    lag=1,  # damping / stiffness
    unit_impulse=1,  # dt x stiffness
    torsion_radius=1,  # what torsional friction adds to a patch's radius
    drawn_in=1,  # the share of its distance from its shape's middle at which a point rubs
    reach=1,  # derived in each step that the bodies are near: no wider gap can act in it
)

# One feature measured against one shape. A mesh is searched for its nearest face and edge. The query of a
# rim's centre has the directions to its first and third points.
QUERY = _record(gap=1, point=3, normal=3, anchor=3, least_gap=1, search=7, face=4, edge=6, spokes=6)
QUERIES_PER_CONTACT = 5
# An edge in a mesh's frame, and the faces before and after a bend.
CROSSING_SEARCH = _record(query=QUERY.rows, start=3, span=3, before=4, after=4, heights=2)

# A query as it is over a seam; that seam's plane; and its body: 1 for the feature's, -1 for the field's.
FLUSH = _record(query=QUERY.anchor, plane=4, owner=1)

# One box against another. It ends with a query, for the corner that was taken last.
CORNERS = 4
BOXES = _record(
    # The best of the faces' normals; the reference box in the world; the incident box in its frame.
    gap=1,
    axis=3,
    frame=9,
    origin=3,
    size=3,
    incident_axes=9,
    incident_centre=3,
    incident_size=3,
    contact_axis=3,
    # The incident face, seen from the reference face; that face's half lengths, and its cosine with the axis.
    face_centre=3,
    face_edges=6,
    window=3,
    to_world=9,
    candidates=9 * CORNERS,
    taken=3 * CORNERS,
    query=QUERY.anchor,
)

# A search holds either of those. Several wait in slots while they are packed, after that ledger's rows.
SEARCH_ROWS = max(QUERIES_PER_CONTACT * QUERY.rows, BOXES.rows)
SLOTS = 6
PACKING = _record(used=1, target=1)

# m. The contact law's curvature jumps at a gap of zero, and scenes start with bodies exactly on their
# supports. Features are measured as this much smaller, so that such a state is smooth.
SEAM = 2e-6

# A contact point. Its lever is from the first body's centre.
CONTACT = _record(
    normal_impulse=1,
    squeeze=1,  # where the next sweep takes the law's tangent
    lever=3,
    gap=1,
    depth=1,
    rate=1,
    mobility=1,
    # The tangent of its law, at the free motion; and by how much that motion parts too slowly.
    free_push=1,
    slope=1,
    shortfall=1,
    inner=2,  # on a floor: where it lies once the pressure's spread has drawn it toward its shape's middle
    # The spin that a unit push gives the first body; and off a floor, the rest of the point's `Jacobian`.
    first_turn=3,
    normal=3,
    first_arm=3,
    second_arm=3,
    second_turn=3,
    bounce=1,  # how much of its law is Newton's
    delay=1,  # of that bounce, from the start of the step
)
CONTACT_IMPULSE_ROWS = CONTACT.lever

# A 3 x 3 block of the linear system. One on the diagonal is symmetric, which leaves room for two vectors.
CELL = _record(symmetric=6, vector=3, adjoint=3)
MATRIX_ROWS = CELL.adjoint
OWN_CELL_ROWS = 3 * MATRIX_ROWS

# The points that share one friction force and torque.
PATCH = _record(
    sliding_impulse=3,
    spinning_impulse=1,
    rolling_impulse=3,
    load=1,
    # Sums over its points, by the share of the load that each is expected to carry.
    weight=1,
    weighted_lever=3,
    # Of the normal and the squared lever. On a floor instead, by that share over the point's speed of slip:
    # of one, its `inner` x and y, their squares, and that speed's.
    moments=5,
    # What follows from them.
    lever=3,
    normal=3,
    radius=1,
    mass=1,
    friction=1,
    drag=1,
    # Of a lone point: how it slips in the free motion, and for a unit push.
    free_slip=3,
    slip_of_push=3,
    cells=OWN_CELL_ROWS,  # the linear, coupling and angular one, if both bodies move
    rolling_drag=1,
)
PATCH_IMPULSE_ROWS, PATCH_SUM_ROWS = PATCH.weight, PATCH.lever - PATCH.load

JOINT = _record(
    axis=6,  # its body's twist for a unit rate
    position=3,  # the sine and cosine of half a hinge's angle, and a slide's offset
    ahead=1,  # the room to each limit
    behind=1,
    last_rate=1,
    calming=1,
    # As the last pass left them. The impulse is all that has acted along the axis in this step.
    mode=1,
    rate=1,
    impulse=1,
    lead=1,  # added to the rate, to move the joint as though bounces had come on time
    # Its part in the first guess.
    drag=1,
    free_push=1,
    cells=OWN_CELL_ROWS,
)
# A link in one pass over the joints. The three blocks are its inertia with all that hangs on it.
PASS = _record(
    bias=6,  # for the free motion: the acceleration that its body has while no joint accelerates
    before=6,
    impulse_before=1,
    mode=1,
    linear=6,
    coupling=9,
    angular=6,
    momentum=6,
    response=6,  # the momentum of a unit rate
    inertia=1,  # along the axis, with the damping
    damping=1,  # the impulse for each unit of rate
    drive=1,
    give=1,
    still_rate=1,
    twist=6,
    rate=1,
    impulse=1,
)
PASSES = _record(free=3, guess=1, shift=1, sweeps=1)  # the backward pass keeps one for each sweep

# A body in one sweep: the share of its corrections that is applied, and the sum of their squared speeds.
STIR = _record(share=1, squared=1)

# Over all contacts: what judges the first guess.
TOTALS = _record(work=1, effort=1, trust=1)

# What one update of a sweep overwrites, which the backward pass has to put back.
UNDO = _record(impulses=PATCH_IMPULSE_ROWS, first=TWIST_ROWS, second=TWIST_ROWS)

AWAKE, ASLEEP, NEVER_ASLEEP = range(3)
# How a body moves. A fixed body slides along no axis.
FLOOR, SLIDING, CONSTRAINED, FREE = range(4)
# The feature of one shape that is measured against another. A ball is a point that is its own anchor.
# A guard stands for a whole shape, and only ever shows that none of its features is near.
# A side is a cylinder's: an edge along its axis, with its radius, that ends flat.
# A box is measured whole against another box, and a crossing is an edge against the edges of a mesh.
POINT, BALL, GUARD, EDGE, SIDE, RIM, WHOLE_BOX, CROSSING = range(8)
# The shapes that have a signed distance. A sphere is a capsule with no length, and `BOX` has its body's axes.
GROUND, PLANE, BOX, TURNED_BOX, CYLINDER, CAPSULE, MESH = range(7)
