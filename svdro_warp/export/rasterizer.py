"""A small software renderer: a depth buffer, a shadow map and sorted translucency, as Warp CPU kernels."""

from dataclasses import dataclass

import numpy as np
import warp as wp

from svdro_warp.export.meshes import Mesh
from svdro_warp.physics.startup import start_warp_quietly

wp.set_module_options({"enable_backward": False})

_SHADOW_SIZE = 768
_FAR = 1.0e30


@dataclass(frozen=True)
class Triangles:
    """Triangles in the world, each with its own look."""

    corners: np.ndarray  # (F, 3, 3)
    normals: np.ndarray  # (F, 3, 3)
    colors: np.ndarray  # (F, 4): linear RGB and opacity
    finishes: np.ndarray  # (F, 3): roughness, glow, and 1 if it casts a shadow

    @staticmethod
    def of(mesh: Mesh, normals: np.ndarray, finish: tuple[float, float, float]) -> "Triangles":
        """`normals` is (3 F, 3), or one for all."""
        corners, count = mesh.vertices[mesh.triangles], len(mesh.triangles)
        looks = (np.tile(row, (count, 1)) for row in ((*mesh.color, mesh.opacity), finish))
        return Triangles(corners, np.broadcast_to(normals, (3 * count, 3)).reshape(-1, 3, 3), *looks)

    @staticmethod
    def join(parts: "list[Triangles]") -> "Triangles":
        return Triangles(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, index: np.ndarray) -> "Triangles":
        return Triangles(*(values[index] for values in vars(self).values()))

    def moved(self, rotation: np.ndarray, offset: np.ndarray) -> "Triangles":
        corners, normals = (np.tensordot(x, rotation.T, 1) for x in (self.corners, self.normals))
        return Triangles(corners + offset, normals, self.colors, self.finishes)


@wp.struct
class _Lighting:
    eye: wp.vec3
    sun: wp.vec3  # towards it
    to_shadow: wp.mat44  # the world to (column, row, depth), all in texels
    texel: float  # m


@wp.func
def _edges(a: wp.vec3, b: wp.vec3, c: wp.vec3) -> wp.mat33:
    """Maps a pixel (x, y, 1) to barycentric weights over depth, for corners given as (x w, y w, w).

    Nothing is divided by w, so a triangle that reaches behind the camera needs no clipping.
    """
    return wp.matrix_from_rows(wp.cross(b, c), wp.cross(c, a), wp.cross(a, b)) / wp.dot(a, wp.cross(b, c))


@wp.func
def _rows(a: wp.vec3, b: wp.vec3, c: wp.vec3, height: int) -> wp.vec2i:
    """The rows of pixels that a triangle may cover."""
    if wp.dot(a, wp.cross(b, c)) == 0.0:
        return wp.vec2i(0, 0)
    if wp.min(wp.vec3(a[2], b[2], c[2])) <= 0.0:
        return wp.vec2i(0, height)
    y = wp.vec3(a[1] / a[2], b[1] / b[2], c[1] / c[2])
    limit = float(height)
    return wp.vec2i(int(wp.clamp(wp.min(y), 0.0, limit)), int(wp.clamp(wp.max(y) + 1.0, 0.0, limit)))


@wp.func
def _columns(edges: wp.mat33, y: float, width: int) -> wp.vec2i:
    """The pixels of one row whose centres are inside all three edges."""
    left = float(0.0)
    right = float(width)
    for k in range(3):
        offset = edges[k, 1] * y + edges[k, 2]
        if edges[k, 0] > 0.0:
            left = wp.max(left, -offset / edges[k, 0])
        elif edges[k, 0] < 0.0:
            right = wp.min(right, -offset / edges[k, 0])
        elif offset < 0.0:
            right = 0.0
    return wp.vec2i(int(wp.min(left, float(width)) + 0.5), int(wp.max(right, 0.0) + 0.5))


@wp.kernel
def _cast_shadows(
    corners: wp.array2d[wp.vec3], colors: wp.array[wp.vec4], shadow: wp.array2d[wp.vec2]
) -> None:
    """Keep the least depth in each texel: of opaque triangles, and of translucent ones."""
    for i in range(corners.shape[0]):
        a = wp.vec3(corners[i, 0][0], corners[i, 0][1], 1.0)
        b = wp.vec3(corners[i, 1][0], corners[i, 1][1], 1.0)
        c = wp.vec3(corners[i, 2][0], corners[i, 2][1], 1.0)
        depths = wp.vec3(corners[i, 0][2], corners[i, 1][2], corners[i, 2][2])
        layer = wp.where(colors[i][3] < 1.0, 1, 0)
        edges = _edges(a, b, c)
        rows = _rows(a, b, c, shadow.shape[0])
        for row in range(rows[0], rows[1]):
            columns = _columns(edges, float(row) + 0.5, shadow.shape[1])
            for column in range(columns[0], columns[1]):
                weights = edges * wp.vec3(float(column) + 0.5, float(row) + 0.5, 1.0)
                least = shadow[row, column]
                least[layer] = wp.min(least[layer], wp.dot(weights, depths) / wp.dot(weights, wp.vec3(1.0)))
                shadow[row, column] = least


@wp.func
def _passing(least: wp.vec2, depth: float) -> float:
    """The share of the sun that gets to `depth` through one texel."""
    return wp.where(least[0] < depth, 0.0, wp.where(least[1] < depth, 0.65, 1.0))


@wp.func
def _sunlight(point: wp.vec3, normal: wp.vec3, lighting: _Lighting, shadow: wp.array2d[wp.vec2]) -> float:
    """The share of the sun that reaches a point, blended from four texels."""
    # Stepping off the surface keeps it from shadowing itself.
    texel = wp.transform_point(lighting.to_shadow, point + normal * (2.0 * lighting.texel))
    x, y, depth = texel[0] - 0.5, texel[1] - 0.5, texel[2]
    if x < 0.0 or y < 0.0 or x >= float(_SHADOW_SIZE - 1) or y >= float(_SHADOW_SIZE - 1):
        return 1.0
    row, column = int(y), int(x)
    across = x - float(column)
    upper = wp.lerp(_passing(shadow[row, column], depth), _passing(shadow[row, column + 1], depth), across)
    below = row + 1
    lower = wp.lerp(
        _passing(shadow[below, column], depth), _passing(shadow[below, column + 1], depth), across
    )
    return wp.lerp(upper, lower, y - float(row))


@wp.func
def _shade(view: wp.vec3, normal: wp.vec3, sun: wp.vec3, color: wp.vec4, finish: wp.vec3) -> wp.vec4:
    """Premultiplied linear RGB and opacity. The length of `sun` is the share that reaches the point."""
    roughness, glow, opacity = finish[0], finish[1], color[3]
    direct = wp.max(wp.dot(normal, sun), 0.0)
    light = wp.lerp(0.42 + 0.16 * normal[2] + 0.6 * direct, 1.0, glow)
    if opacity < 1.0 and glow == 0.0:
        # Glass thickens towards its edge.
        opacity = wp.lerp(opacity, 1.0, 0.7 * wp.pow(1.0 - wp.abs(wp.dot(normal, view)), 3.0))
    highlight = float(0.0)
    if roughness < 0.8 and direct > 0.0:
        alignment = wp.max(wp.dot(normal, wp.normalize(view + wp.normalize(sun))), 0.0)
        highlight = (0.8 - roughness) * direct * wp.pow(alignment, 12.0 / (roughness * roughness + 0.05))
    rgb = wp.vec3(color[0], color[1], color[2]) * (light * opacity) + wp.vec3(highlight)
    return wp.vec4(rgb[0], rgb[1], rgb[2], opacity)


@wp.kernel
def _draw(
    projected: wp.array2d[wp.vec3],
    corners: wp.array[wp.mat33],
    normals: wp.array[wp.mat33],
    colors: wp.array[wp.vec4],
    finishes: wp.array[wp.vec3],
    lighting: _Lighting,
    shadow: wp.array2d[wp.vec2],
    shades: wp.array[wp.vec4],
    shaded_for: wp.array[int],
    image: wp.array2d[wp.vec4],
) -> None:
    """Draw the triangles in order. A sample holds linear RGB and the inverse depth of its opaque surface."""
    for i in range(corners.shape[0]):
        edges = _edges(projected[i, 0], projected[i, 1], projected[i, 2])
        rows = _rows(projected[i, 0], projected[i, 1], projected[i, 2], image.shape[0])
        for row in range(rows[0], rows[1]):
            columns = _columns(edges, float(row) + 0.5, image.shape[1])
            for column in range(columns[0], columns[1]):
                weights = edges * wp.vec3(float(column) + 0.5, float(row) + 0.5, 1.0)
                nearness = weights[0] + weights[1] + weights[2]
                if nearness <= image[row, column][3]:
                    continue
                # Shading is the costly part, so a triangle's samples in one 2 x 2 block share it.
                block, key = column // 2, i * image.shape[0] + row // 2
                if shaded_for[block] != key:
                    point = (weights / nearness) * corners[i]
                    normal = wp.normalize(weights * normals[i])
                    view = wp.normalize(lighting.eye - point)
                    sun = lighting.sun * _sunlight(point, normal, lighting, shadow)
                    shades[block] = _shade(view, normal, sun, colors[i], finishes[i])
                    shaded_for[block] = key
                behind = image[row, column]
                sample = shades[block] + behind * (1.0 - shades[block][3])
                sample[3] = wp.where(colors[i][3] < 1.0, behind[3], nearness)
                image[row, column] = sample


@wp.kernel
def _develop(image: wp.array2d[wp.vec4], picture: wp.array3d[wp.uint8]) -> None:
    """Average each 2 x 2 block, and encode it with a gamma of 2."""
    row, column = wp.tid()
    y, x = 2 * row, 2 * column
    mean = 0.25 * (image[y, x] + image[y, x + 1] + image[y + 1, x] + image[y + 1, x + 1])
    for k in range(3):
        picture[row, column, k] = wp.uint8(255.0 * wp.sqrt(wp.clamp(mean[k], 0.0, 1.0)) + 0.5)


class Rasterizer:
    """Pictures from one camera, under one sun."""

    def __init__(
        self, camera: np.ndarray, focal: float, sun: np.ndarray, casters: np.ndarray, size: tuple[int, int]
    ) -> None:
        """`camera` and `sun` are USD transforms (4, 4), and `focal` is in picture widths.

        Shadows fall from within the box round the (N, 3) `casters`. `size` is (width, height) in pixels.
        """
        start_warp_quietly()
        width, height = size
        self._eye = camera[3, :3]
        lens = np.array([[2 * focal * width, 0, 0], [0, -2 * focal * width, 0], [-width, -height, -1]])
        self._projection = camera[:3, :3].T @ lens

        low, high = casters.min(axis=0), casters.max(axis=0)
        texel = float(np.linalg.norm(high - low)) / _SHADOW_SIZE
        self._to_shadow = np.eye(4)
        self._to_shadow[:3, :3] = sun[:3, :3] * [[1], [1], [-1]] / texel
        self._to_shadow[:3, 3] = _SHADOW_SIZE / 2 - self._to_shadow[:3, :3] @ (low + high) / 2
        self._lighting = _Lighting()
        self._lighting.eye, self._lighting.sun = wp.vec3(*self._eye), wp.vec3(*sun[2, :3])
        self._lighting.to_shadow, self._lighting.texel = wp.mat44(self._to_shadow), texel

        self._shadow = wp.empty((_SHADOW_SIZE, _SHADOW_SIZE), dtype=wp.vec2, device="cpu")
        self._image = wp.empty((2 * height, 2 * width), dtype=wp.vec4, device="cpu")
        self._shades = wp.empty(width, dtype=wp.vec4, device="cpu")
        self._shaded_for = wp.empty(width, dtype=int, device="cpu")
        self._picture = wp.empty((height, width, 3), dtype=wp.uint8, device="cpu")

    def render(self, triangles: Triangles) -> np.ndarray:
        """(height, width, 3) bytes."""
        casters = triangles.take(triangles.finishes[:, 2] > 0)
        texels = casters.corners @ self._to_shadow[:3, :3].T + self._to_shadow[:3, 3]
        self._shadow.numpy().fill(_FAR)
        inputs = [_array(texels, wp.vec3), _array(casters.colors, wp.vec4), self._shadow]
        wp.launch(_cast_shadows, 1, inputs, device="cpu")

        ordered = self._in_drawing_order(triangles)
        self._image.zero_()
        self._shaded_for.fill_(-1)
        inputs = [
            _array((ordered.corners - self._eye) @ self._projection, wp.vec3),
            _array(ordered.corners, wp.mat33),
            _array(ordered.normals, wp.mat33),
            _array(ordered.colors, wp.vec4),
            _array(ordered.finishes, wp.vec3),
        ]
        buffers = [self._shadow, self._shades, self._shaded_for, self._image]
        wp.launch(_draw, 1, [*inputs, self._lighting, *buffers], device="cpu")
        wp.launch(_develop, self._picture.shape[:2], [self._image, self._picture], device="cpu")
        return self._picture.numpy().copy()

    def _in_drawing_order(self, triangles: Triangles) -> Triangles:
        """Opaque triangles from near to far, to shade the fewest pixels; then the rest from far to near."""
        offset = triangles.corners.mean(axis=1) - self._eye
        distance = np.linalg.norm(offset, axis=1)
        translucent = triangles.colors[:, 3] < 1
        order = np.lexsort((np.where(translucent, -distance, distance), translucent))
        # A translucent body is clearer without its far side.
        a, b, c = triangles.corners.swapaxes(0, 1)
        hidden = translucent & (np.sum(np.cross(b - a, c - a) * offset, axis=1) > 0)
        return triangles.take(order[~hidden[order]])


def _array(values: np.ndarray, dtype: type) -> wp.array:
    return wp.array(values.astype(np.float32), dtype=dtype, device="cpu")
