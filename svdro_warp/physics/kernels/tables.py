"""The scene as the kernels read it. No number here is compiled in, so one kernel serves every scene."""

import warp as wp

from svdro_warp.physics.kernels.scalars import mat33, mat44, mat48, quat, real, vec2, vec3


@wp.struct
class Body:
    mobility: int
    parameters: int  # row
    dt: real
    gravity: vec3
    free_linear: vec3  # 1 for a free axis, 0 for a locked one
    free_angular: vec3
    feels_contact: real
    responds: bool  # to contact
    has_joint: bool
    resting_speed: real  # under it, the body stops; zero if it has a control
    reach: real  # from the origin to the farthest point
    unit_inertia: mat33  # the tensor, scaled to a largest principal moment of one
    unit_inverse_inertia: mat33
    tumbles: bool  # it turns as Euler's equations say; if not, at its angular velocity
    principal_axes: mat33  # as rows, from the least moment to the greatest
    precession: vec3  # one over the middle moment; for the other two, what theirs differ from that by


@wp.struct
class Actuator:
    """Applies clamp(offset + gain x control - stiffness x position - damping x velocity)."""

    body: int  # row
    axis: int
    control: int
    limit: real
    offset: real
    gain: real
    stiffness: real
    damping: real


@wp.struct
class Drive:
    """The limits of a driven body, whose commanded velocity is gain x control along each axis."""

    body: int  # row
    parameters: int  # row
    controls: wp.vec3i
    gain: vec3  # zero along a locked axis
    turns: bool
    angular_controls: wp.vec3i
    angular_gain: vec3
    dt: real
    speed: real
    acceleration: real
    braking: real  # along one axis: what is sure to be there when all of them brake at once
    lower: vec3
    upper: vec3
    angular_speed: real
    angular_acceleration: real
    upright: vec3  # where its z axis began
    tilt: real


@wp.struct
class Extent:
    """A box swept by a disc, in a body's frame, that holds a feature wherever it aims."""

    centre: vec3
    half_edges: mat33  # as rows
    disc_axis: vec3
    disc_radius: real


@wp.struct
class Feature:
    """A point, edge or rim of one shape. Its anchor lies just inside, where the normal is unambiguous."""

    kind: int
    body: int  # row
    radius: real
    point: vec3  # an edge's start; a rim's centre
    anchor: vec3
    span: vec3  # an edge's vector; a rim's axis
    anchor_span: vec3
    home: vec3  # a slight lean, which tells a rim that lies flat where its first point is
    turn: vec2  # the cosine and sine of a rim point's angle from the first; for a crossing, -1 or 1
    rim_radius: real
    anchor_rim_radius: real
    end_slope: real  # of a side's gap beyond its ends
    follows: int  # one if the feature pair before it is on the same rim
    middle: vec3  # of its shape
    extent: Extent
    guards: int  # for a guard, or an edge's first crossing: how many feature pairs it stands for


@wp.struct
class Field:
    """A shape as a signed distance."""

    kind: int
    body: int  # row
    position: vec3
    rotation: mat33
    size: vec3  # a box's half lengths; else radius, radius and half the height
    faces: wp.vec2i  # a mesh's range in the model's faces
    edges: wp.vec2i


@wp.struct
class FeaturePair:
    """A place where two bodies may touch."""

    feature: Feature
    field: Field
    own: Field  # of a whole box
    side: real  # its normal points to the feature's body; this turns it to the pair's first
    patch: int  # those with the same number share their friction
    is_whole_patch: bool
    is_lone: bool  # a whole patch of one point
    group: int  # those with the same number are packed together; -1 for none


@wp.struct
class Seam:
    """A line where two shapes meet within a flat surface, in their body's frame."""

    body: int  # row
    other: int  # row of the body that it may touch
    start: vec3
    along: vec3
    length: real
    normal: vec3
    coplanar: int  # how many share its plane; they follow each other


@wp.struct
class Pair:
    """Two bodies that may touch. The first is the more mobile."""

    first: int  # row
    second: int  # row
    bodies: wp.vec2i  # indices
    second_mobility: int
    parameters: int  # row
    constants: int  # row
    totals: int  # row
    feature_pairs: wp.vec3i  # the first, the first that is no point on the ground, and the end
    seams: wp.vec2i  # range
    dt: real
    creep_speed: real
    reach: real
    nodes: wp.vec4i  # the first's linear and angular node, then the second's; -1 for none
    second_responds: real  # one if it has a node
    second_is_fixed: bool


@wp.struct
class Link:
    """A body in a tree of joints: with its joint, or else the tree's root."""

    pair: Pair  # the body, and its parent or the world
    rows: int  # of its `JOINT`
    parameters: int  # row
    parent: int  # among the links; -1 for one that nothing can push
    is_root: bool
    free_linear: vec3  # of a root, like the next
    free_angular: vec3
    slides: real  # one for a slide, zero for a hinge
    axis: vec3  # in the body's frame, like the next
    pivot: vec3
    anchor: vec3  # where the pivot is in the parent's frame, at the middle of the joint's range
    middle: quat  # and the body's orientation there
    limit: vec3  # half the range, and the sine and cosine of half of that


@wp.struct
class Node:
    """Three unknowns of the solver's linear system: a body's velocity, or its angular velocity."""

    body: int  # row
    velocity: int  # row
    mass: int  # row of its symmetric matrix
    free: vec3


@wp.struct
class Slot:
    """Where a parameter comes from: `scale` x a column of the inputs, or `scale` itself if there is none."""

    column: int
    scale: real


@wp.struct
class Meshes:
    faces: wp.array[mat44]  # four at a time: outward normal and offset
    edges: wp.array[mat48]  # four at a time: start, span, one over its square, and the edge's number


@wp.struct
class Model:
    bodies: wp.array[Body]  # the last is the world, which has no state
    controls: int
    actuators: wp.array[Actuator]
    drives: wp.array[Drive]
    pairs: wp.array[Pair]
    feature_pairs: wp.array[FeaturePair]
    meshes: Meshes
    seams: wp.array[Seam]
    flush: int  # row
    nodes: wp.array[Node]
    links: wp.array[Link]
    free_passes: int
    totals: int  # row
    iterations: int
    tolerance: real  # m/s: a first sweep that changes a body's contacts by less needs no second
