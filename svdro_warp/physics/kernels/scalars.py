"""The number types of this variant, and the arithmetic that stays on SIMD lanes.

One call into the C library (`wp.exp`, `wp.tanh`, the adjoint of `wp.max`) makes a lane loop scalar,
and so does `wp.where` on whole vectors.
"""

from typing import Any

import warp as wp

BITS: int = globals().get("BITS", 32)  # set by `variant.specialise`

_DOUBLE = BITS == 64
real: Any = wp.float64 if _DOUBLE else wp.float32
vec2: Any = wp.vec2d if _DOUBLE else wp.vec2f
vec3: Any = wp.vec3d if _DOUBLE else wp.vec3f
vec4: Any = wp.vec4d if _DOUBLE else wp.vec4f
quat: Any = wp.quatd if _DOUBLE else wp.quatf
mat33: Any = wp.mat33d if _DOUBLE else wp.mat33f
mat44: Any = wp.mat44d if _DOUBLE else wp.mat44f
mat48: Any = wp.types.matrix((4, 8), real)

ZERO, HALF, ONE, TWO = real(0.0), real(0.5), real(1.0), real(2.0)
TINY = real(1e-16)  # keeps square roots and their adjoints finite at zero
FAR = real(1e3)  # m: the gap of a contact that a lane does not have
MARGIN = 0.0015  # m: a contact that will stay wider than this for the step is left out
_TAIL = 8.28  # of the softplus

inline = wp.func(inline=True)


@inline
def larger(a: real, b: real) -> real:
    """On a tie, the gradient goes to `b`."""
    return wp.where(a > b, a, b)


@inline
def smaller(a: real, b: real) -> real:
    return wp.where(a < b, a, b)


@inline
def clamped(x: real, low: real, high: real) -> real:
    """On a bound, the gradient still reaches `x`; NaN passes through."""
    return wp.where(x < low, low, wp.where(x > high, high, x))


@inline
def choose3(first: bool, a: vec3, b: vec3) -> vec3:
    return vec3(wp.where(first, a[0], b[0]), wp.where(first, a[1], b[1]), wp.where(first, a[2], b[2]))


@inline
def choose4(first: bool, a: vec4, b: vec4) -> vec4:
    x, y = wp.where(first, a[0], b[0]), wp.where(first, a[1], b[1])
    return vec4(x, y, wp.where(first, a[2], b[2]), wp.where(first, a[3], b[3]))


@inline
def xyz(v: vec4) -> vec3:
    return vec3(v[0], v[1], v[2])


@inline
def signed_as(x: real, sign: real) -> real:
    return wp.where(sign < ZERO, -x, x)


@inline
def magnitude(x: real) -> real:
    return signed_as(x, x)


@inline
def magnitudes(v: vec3) -> vec3:
    return vec3(magnitude(v[0]), magnitude(v[1]), magnitude(v[2]))


@inline
def norm(v: vec3) -> real:
    return wp.sqrt(wp.dot(v, v) + TINY)


@inline
def across(v: vec3, direction: vec3) -> vec3:
    """The part of `v` that is perpendicular to a unit direction."""
    return v - direction * wp.dot(v, direction)


@inline
def plus_cross(v: vec3, a: vec3, b: vec3) -> vec3:
    """v + a x b, in the order that makes it six multiply-adds."""
    return vec3(
        v[0] + a[1] * b[2] - a[2] * b[1], v[1] + a[2] * b[0] - a[0] * b[2], v[2] + a[0] * b[1] - a[1] * b[0]
    )


@inline
def plus_product(v: vec3, m: mat33, u: vec3) -> vec3:
    """v + m u, as nine multiply-adds."""
    columns = wp.transpose(m)
    return v + columns[0] * u[0] + columns[1] * u[1] + columns[2] * u[2]


@inline
def softplus(x: real) -> real:
    """log(1 + exp(x)) to within 0.006. It is convex, twice differentiable, and zero below -8.28."""
    u = larger(ONE - magnitude(x) * real(1.0 / _TAIL), ZERO)
    return larger(ZERO, x) + (u * u) * (u * u) * (u * u * real(_TAIL / 12.0))


@inline
def softplus_slope(x: real) -> real:
    u = larger(ONE - magnitude(x) * real(1.0 / _TAIL), ZERO)
    tail = (u * u) * (u * u) * (u * HALF)
    return wp.where(x < ZERO, tail, ONE - tail)


@inline
def tanh(x: real) -> real:
    """The [5/4] Pade approximant, held at one from where it gets there; for x >= 0."""
    t = smaller(x, real(3.6467))
    s = t * t
    return t * (real(945.0) + s * (real(105.0) + s)) / (real(945.0) + s * (real(420.0) + s * real(15.0)))


@inline
def unit(q: quat) -> quat:
    return q * (ONE / wp.sqrt(wp.dot(q, q) + TINY))


@inline
def rotation_of(q: quat, squared_length: real) -> mat33:
    """The matrix of a quaternion of this squared length, in half the operations of `wp.quat_to_matrix`."""
    x, y, z, w = q[0], q[1], q[2], q[3]
    scale = TWO / squared_length
    x2, y2, z2 = x * scale, y * scale, z * scale
    return mat33(
        ONE - y * y2 - z * z2, x * y2 - w * z2, x * z2 + w * y2,
        x * y2 + w * z2, ONE - x * x2 - z * z2, y * z2 - w * x2,
        x * z2 - w * y2, y * z2 + w * x2, ONE - x * x2 - y * y2,
    )  # fmt: skip
