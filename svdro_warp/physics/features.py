"""Which features of one shape are measured against another, to find contacts."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, product
from typing import Any

import numpy as np

from svdro_warp.physics import layout
from svdro_warp.scene.geometry.hulls import convex_hull
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import Shape

Row = dict[str, Any]

# Of a rim's points, across it in turn, because the sweeps converge faster that way.
_TURNS = ((1, 0), (-1, 0), (0, 1), (0, -1))
_CHORDS = 16
_HOME = np.array([1e-4, 0.0, 0.0])  # rad
# Of its radius: how far the capsule inside a tall cylinder stops short of the ends, which the rims carry.
_RECESS = 0.25
# An anchor lies this far inside its shape, or less in a thin one. Where equal boxes meet corner to
# corner, the corner itself is on an edge of the other box and has no normal, but its anchor has.
INSET = 0.007
INSET_FRACTION = 0.25

_FEW_CORNERS = 16
_MOST_PULLS = 100

_FIELD_KINDS = {
    "plane": layout.PLANE,
    "box": layout.BOX,
    "cylinder": layout.CYLINDER,
    "capsule": layout.CAPSULE,
    "sphere": layout.CAPSULE,
    "mesh": layout.MESH,
}
_UP = np.array([0.0, 0.0, 1.0])


def centred(shape: Shape) -> Shape:
    """The same shape with its frame in its middle, which is where edges first aim."""
    if shape.kind != "mesh":
        return shape
    vertices = np.array(shape.vertices)
    middle = vertices.mean(axis=0)
    position = tuple(shape.position + rotation_matrix(shape.orientation) @ middle)
    return replace(shape, position=position, vertices=tuple(map(tuple, vertices - middle)))


def faces_of(vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A hull's distinct planes (normal, offset); and its faces' edges, anticlockwise, with their normals."""
    corners = vertices[triangles]
    normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    face_of = (normals @ normals.T > 1 - 1e-8).argmax(axis=1)
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2).tolist()
    edges = dict(zip(map(tuple, sides), face_of.repeat(3), strict=True))
    outline = np.array([(a, b, face) for (a, b), face in edges.items() if edges.get((b, a)) != face])
    planes = np.column_stack([normals, (normals * corners[:, 0]).sum(axis=1)])[np.unique(face_of)]
    return planes[planes[:, :3].any(axis=1)], outline[:, :2], normals[outline[:, 2]]


@lru_cache(maxsize=256)
def hull_features(shape: Shape) -> tuple[np.ndarray, list[tuple[int, int]]]:
    """A mesh's planes, and the edges where two of them meet."""
    planes, outline, _ = faces_of(np.array(shape.vertices), np.array(shape.triangles))
    return planes, list(dict.fromkeys((min(edge), max(edge)) for edge in outline.tolist()))


def _point(point: np.ndarray, anchor: np.ndarray, radius: float = 0.0) -> Row:
    kind = layout.BALL if np.array_equal(point, anchor) else layout.POINT
    return {"kind": kind, "point": point, "anchor": anchor, "radius": radius}


def _edge(start: Row, end: Row) -> Row:
    spans = {"span": end["point"] - start["point"], "anchor_span": end["anchor"] - start["anchor"]}
    return start | spans | {"kind": layout.EDGE}


def _axis_ends(half_length: float, radius: float) -> list[Row]:
    return [_point(side * half_length * _UP, side * half_length * _UP, radius) for side in (-1, 1)]


def _box_features(shape: Shape) -> list[Row]:
    half = np.array(shape.size) / 2
    inner = half - min(INSET, INSET_FRACTION * half.min())
    corners = [_point(half * signs, inner * signs) for signs in product((-1, 1), repeat=3)]
    return corners + [
        _edge(corners[k], corners[k | bit]) for k in range(8) for bit in (1, 2, 4) if not k & bit
    ]


def _cylinder_features(shape: Shape) -> list[Row]:
    radius, half = shape.radius, shape.height / 2
    inset = min(INSET, INSET_FRACTION * min(radius, half))
    features = []
    for axis in (-_UP, _UP):
        centre, inner = half * axis, (half - inset) * axis
        rim = {"kind": layout.RIM, "span": axis, "rim_radius": radius, "anchor_rim_radius": radius - inset}
        features += [_point(centre, inner) | rim | {"home": _HOME, "turn": turn} for turn in _TURNS]
    if half > radius:
        features.append(_edge(*_axis_ends(max(half - (1 + _RECESS) * radius, 0.0), radius)))
    side = _edge(*_axis_ends(half - inset, radius)) | {"kind": layout.SIDE, "end_slope": 4 * radius / inset}
    # Anything but another cylinder has edges of its own, which find a cylinder's side and rims.
    chords = [chord | {"is_chord": True} for chord in _chords(radius, half, inset)]
    return features + [feature | {"only_against": "cylinder"} for feature in (side, *chords)]


def _chords(radius: float, half: float, inset: float) -> list[Row]:
    """Edges just inside each rim, for where two rims cross. A cap that lies flat does not rest on them."""
    angles = np.linspace(0, 2 * np.pi, _CHORDS + 1)
    spokes = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    rims = [
        [
            _point(radius * out + (half - inset / 10) * axis, (radius - inset) * out + (half - inset) * axis)
            for out in spokes
        ]
        for axis in (-_UP, _UP)
    ]
    return [_edge(start, end) for rim in rims for start, end in pairwise(rim)]


def _drawn_in(points: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """The nearest points within these planes, by Hildreth's method. A far anchor finds the wrong face."""
    pulls, rows = np.zeros((len(points), len(planes))), np.arange(len(points))
    for _ in range(_MOST_PULLS):
        heights = (points - pulls @ planes[:, :3]) @ planes[:, :3].T - planes[:, 3]
        changes = np.maximum(heights, -pulls)
        worst = np.abs(changes).argmax(axis=1)
        pulls[rows, worst] += changes[rows, worst]
        if np.abs(changes).max() < 1e-5:
            break
    return points - pulls @ planes[:, :3]


def _mesh_features(shape: Shape) -> list[Row]:
    vertices = np.array(shape.vertices)
    planes, edges = hull_features(shape)
    depth = (planes[:, 3] - planes[:, :3] @ vertices.mean(axis=0)).min()
    anchors = _drawn_in(vertices, planes - [0, 0, 0, min(INSET, INSET_FRACTION * depth)])
    corners = [_point(vertex, anchor) for vertex, anchor in zip(vertices, anchors, strict=True)]
    used = sorted({vertex for edge in edges for vertex in edge})
    return [corners[k] for k in used] + [_edge(corners[a], corners[b]) for a, b in edges]


def _local_features(shape: Shape) -> list[Row]:
    if shape.kind == "sphere":
        return _axis_ends(0.0, shape.radius)[:1]
    if shape.kind == "capsule":
        ends = _axis_ends(shape.height / 2, shape.radius)
        return [*ends, _edge(*ends)]
    builders = {"box": _box_features, "cylinder": _cylinder_features, "mesh": _mesh_features}
    return builders[shape.kind](shape) if shape.kind in builders else []


def _with_extent(feature: Row) -> Row:
    if feature["kind"] in (layout.EDGE, layout.SIDE):
        half = feature["span"] / 2
        return feature | {"extent": {"centre": feature["point"] + half, "half_edges": np.outer(_UP, half)}}
    if feature["kind"] == layout.RIM:
        disc = {"disc_axis": feature["span"], "disc_radius": feature["rim_radius"]}
        return feature | {"extent": {"centre": feature["point"]} | disc}
    return feature


def guard_of(shape: Shape) -> Row:
    """A feature that bounds the whole of a centred shape."""
    rotation = rotation_matrix(shape.orientation)
    half = np.array(shape.size) / 2 + _UP * shape.height / 2
    if shape.kind == "mesh":
        half = np.abs(shape.vertices).max(axis=0)
    flat = shape.kind == "cylinder"
    extent = {
        "centre": shape.position,
        "half_edges": (rotation * half).T,
        "disc_axis": rotation @ _UP,
        "disc_radius": shape.radius * flat,
    }
    centre = np.array(shape.position)
    return _point(centre, centre, shape.radius * (not flat)) | {"kind": layout.GUARD, "extent": extent}


def bounding_box(shapes: list[Shape]) -> Shape:
    """Of centred shapes, along their body's axes."""
    corners = []
    for shape in shapes:
        guard = guard_of(shape)
        extent = guard["extent"]
        half = np.abs(extent["half_edges"]).sum(axis=0) + extent["disc_radius"] + guard["radius"]
        corners += [guard["point"] - half, guard["point"] + half]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    return Shape("box", position=tuple((low + high) / 2), size=tuple(high - low))


@lru_cache(maxsize=256)
def features_of(shape: Shape) -> tuple[Row, ...]:
    """A shape's points, edges and rims, in its body's frame."""
    rotation = rotation_matrix(shape.orientation)
    features = _local_features(shape)
    return tuple(
        _with_extent(
            feature
            | {"middle": np.array(shape.position)}
            | {key: rotation @ feature[key] + shape.position for key in ("point", "anchor")}
            | {key: rotation @ feature[key] for key in ("span", "anchor_span", "home") if key in feature}
        )
        for feature in features
    )


def features_against(shape: Shape, other: Shape, *, listed_first: bool) -> list[Row]:
    """The features of `shape` that are measured against `other`."""
    if other.kind == "sphere" and not (shape.kind == "sphere" and listed_first):
        return []  # the sphere's own feature is exact
    # A rim's points share their first query. Against a cylinder, the first point searches on by itself.
    followers = _TURNS[2:] if other.kind == "cylinder" else _TURNS[1:]
    features = [
        feature | {"follows": feature.get("turn") in followers}
        for feature in features_of(shape)
        if feature.get("only_against", other.kind) == other.kind
    ]
    # Where two rims cross, the chords of the smaller one will do.
    if (shape.radius, not listed_first) > (other.radius, listed_first):
        features = [feature for feature in features if not feature.get("is_chord")]
    return [feature for feature in features if other.kind != "plane" or feature["kind"] != layout.EDGE]


def outer_corners(polyhedra: list[Shape]) -> list[Row]:
    """The corners that a plane can touch. Of many, those inside the hull of the others are left out."""
    corners = [
        feature for shape in polyhedra for feature in features_of(shape) if feature["kind"] != layout.EDGE
    ]
    if len(polyhedra) == 1 or len(corners) <= _FEW_CORNERS:
        return corners
    return [
        corners[k] for k in sorted(convex_hull(np.array([corner["point"] for corner in corners])).vertices)
    ]


def field_of(shape: Shape) -> Row:
    size = np.array(shape.size) / 2 if shape.kind == "box" else (shape.radius, shape.radius, shape.height / 2)
    rotation = rotation_matrix(shape.orientation)
    turned = shape.kind == "box" and not np.array_equal(rotation, np.eye(3))
    kind = layout.TURNED_BOX if turned else _FIELD_KINDS[shape.kind]
    return {"kind": kind, "position": shape.position, "rotation": rotation, "size": size}


def reach_of(shapes: tuple[Shape, ...]) -> float:
    """A bound on the distance from a body's origin to its surface."""
    lengths = [
        np.linalg.norm(feature["point"]) + feature["radius"] + feature.get("rim_radius", 0.0)
        for shape in shapes
        for feature in features_of(shape)
    ]
    return float(max(lengths, default=0.0))


def girth_of(shape: Shape) -> float:
    """How far a shape reaches from its own frame."""
    return np.inf if shape.kind == "plane" else reach_of((replace(shape, position=(0.0, 0.0, 0.0)),))
