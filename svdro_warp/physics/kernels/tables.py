"""The scene as the kernels read it. No number here is compiled in, so one kernel serves every scene."""

import warp as wp

from svdro_warp.physics.kernels.scalars import mat33, real, vec3, vec4


@wp.struct
class Body:
    mobility: int
    parameters: int  # row
    dt: real
    gravity: vec3
    free_linear: vec3  # 1 for a free axis, 0 for a locked one
    free_angular: vec3
    feels_contact: real
    reach: real  # from the origin to the farthest point
    unit_inertia: mat33  # the tensor, scaled to a largest principal moment of one
    unit_inverse_inertia: mat33


@wp.struct
class Actuator:
    """Applies clamp(offset + gain x control - stiffness x position - damping x velocity)."""

    body: int  # row
    axis: int
    limit: real
    offset: real
    gain: real
    stiffness: real
    damping: real


@wp.struct
class Extent:
    """A box swept by a disc, in a body's frame, that holds a probe wherever it aims."""

    centre: vec3
    half_edges: mat33  # as rows
    disc_axis: vec3
    disc_radius: real


@wp.struct
class Probe:
    """A point, edge or rim of one shape. Its anchor lies just inside, where the normal is unambiguous."""

    kind: int
    body: int  # row
    radius: real
    point: vec3  # an edge's start; a rim's centre
    anchor: vec3
    span: vec3  # an edge's vector; a rim's axis
    anchor_span: vec3
    home: vec3  # where on its rim a probe stays, as long as the tilt that draws it to the lowest point
    rim_radius: real
    anchor_rim_radius: real
    follows: int  # one if the candidate before it is on the same rim
    extent: Extent
    guards: int  # for a guard: how many candidates follow it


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
class Edge:
    start: vec3
    span: vec3


@wp.struct
class Candidate:
    """A place where two bodies may touch."""

    probe: Probe
    field: Field
    side: real  # its normal points to the probe's body; this turns it to the pair's first
    on_ground: bool  # if so, its first sweep needs no query


@wp.struct
class Pair:
    """Two bodies that may touch. The first is the more mobile."""

    first: int  # row
    second: int  # row
    bodies: wp.vec2i  # indices
    second_mobility: int
    parameters: int  # row
    constants: int  # row
    candidates: wp.vec2i  # range
    dt: real
    creep_speed: real


@wp.struct
class Meshes:
    faces: wp.array[vec4]  # outward normal and offset
    edges: wp.array[Edge]


@wp.struct
class Model:
    bodies: wp.array[Body]  # the last is the world, which has no state
    actuators: wp.array[Actuator]
    pairs: wp.array[Pair]
    candidates: wp.array[Candidate]
    meshes: Meshes
    iterations: int
