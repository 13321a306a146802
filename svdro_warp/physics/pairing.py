"""Lists the feature pairs of two bodies: their patches, their guards, and which are packed together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby, product

from svdro_warp.physics import features, layout
from svdro_warp.physics.features import Row
from svdro_warp.scene.model import Shape

_WORTH_A_GUARD = 8  # feature pairs of two shapes
_WORTH_A_HIERARCHY = 3  # pairs of shapes
_LEEWAY = 0.003  # m: near a corner, a feature's gap can be less than the distance that its guard measures


@dataclass(frozen=True)
class Collider:
    """A centred shape of a body, and its `Field` in the kernels' tables."""

    shape: Shape
    field: Row


def _feature_pair(feature: Row, own: Collider, other: Collider) -> Row:
    placed = {"body": own.field["body"], "radius": feature["radius"] - layout.SEAM}
    return {"feature": feature | placed, "field": other.field}


def _on_ground(row: Row) -> bool:
    return row["field"]["kind"] == layout.GROUND and row["feature"]["kind"] in (layout.POINT, layout.BALL)


def _whole_boxes(one: Collider, other: Collider, guards: int = 0) -> Row:
    feature = {"kind": layout.WHOLE_BOX, "radius": 0.0, "guards": guards}
    return _feature_pair(feature, one, other) | {"own": one.field}


def _guard(one: Collider, other: Collider, feature_pairs: int) -> Row:
    if {one.shape.kind, other.shape.kind} <= {"box", "mesh"}:
        return _whole_boxes(_bound([one]), _bound([other]), feature_pairs)
    small, large = sorted((one, other), key=lambda collider: features.girth_of(collider.shape))
    guard = features.guard_of(small.shape)
    return _feature_pair(guard | {"guards": feature_pairs, "radius": guard["radius"] + _LEEWAY}, small, large)


def _features(one: Collider, other: Collider) -> Iterator[Row]:
    """Of both shapes, each against the other. Where polyhedra cross, the edges of one will do."""
    polyhedra = {one.shape.kind, other.shape.kind} <= {"box", "mesh"}
    plainer = min(one, other, key=lambda side: (len(side.shape.vertices), -features.girth_of(side.shape)))
    for own, target in ((one, other), (other, one)):
        for feature in features.features_against(own.shape, target.shape, listed_first=own is one):
            if not polyhedra or feature["kind"] != layout.EDGE:
                yield _feature_pair(feature, own, target)
            elif own is plainer:
                for end in (-1, 1):
                    crossing = {"kind": layout.CROSSING, "turn": (end, 0), "guards": int(end < 0)}
                    yield _feature_pair(feature | crossing, own, target)


def _patch(one: Collider, other: Collider) -> list[Row]:
    if one.shape.kind == other.shape.kind == "box":
        return [_whole_boxes(one, other)]
    between = list(_features(one, other))
    if "mesh" in (one.shape.kind, other.shape.kind) and other.field["kind"] != layout.GROUND:
        # A hull has many features, of which each lane touches a few.
        between = [row | {"packs": row["feature"]["kind"] != layout.RIM} for row in between]
    return [_guard(one, other, len(between))] * (len(between) > _WORTH_A_GUARD) + between


def _patches(first: Sequence[Collider], second: Sequence[Collider]) -> Iterator[list[Row]]:
    """The feature pairs of each two shapes. On the ground, all of a body's polyhedra are one patch."""
    if second[0].field["kind"] == layout.GROUND:
        polyhedra = [own.shape for own in first if own.shape.kind in ("box", "mesh")]
        if polyhedra:
            yield [_feature_pair(corner, first[0], second[0]) for corner in features.outer_corners(polyhedra)]
        first = [own for own in first if own.shape.kind not in ("box", "mesh")]
    yield from (_patch(own, other) for own, other in product(first, second))


def _bound(colliders: Sequence[Collider]) -> Collider:
    if len(colliders) == 1 and colliders[0].shape.kind != "mesh":
        return colliders[0]
    box = features.bounding_box([collider.shape for collider in colliders])
    return Collider(box, features.field_of(box) | {"body": colliders[0].field["body"]})


def _likeness(row: Row) -> object:
    """Neighbours that are placed in the same way can share their slots."""
    if not (row["is_whole_patch"] or row.get("packs")):
        return None
    feature = row["feature"]
    patch = None if row["is_whole_patch"] else row["patch"]
    return patch, feature["kind"] == layout.WHOLE_BOX, feature["body"], feature["radius"]


class Pairing:
    """Numbers the patches and the groups across a scene."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.patches = 0
        self._groups = count()

    @property
    def most_contacts(self) -> int:
        kinds = [row["feature"]["kind"] for row in self.rows]
        return len(kinds) + (layout.CORNERS - 1) * kinds.count(layout.WHOLE_BOX)

    def add(self, first: Sequence[Collider], second: Sequence[Collider]) -> tuple[int, int, int]:
        """List the feature pairs of two bodies, and return their range."""
        rows: list[Row] = []
        for patch in _patches(first, second):
            lone = len(patch) == 1 and patch[0]["feature"]["kind"] != layout.WHOLE_BOX
            place = {"patch": self.patches, "is_whole_patch": len(patch) == 1, "is_lone": lone}
            rows += [row | place for row in patch]
            self.patches += 1
        rows.sort(key=_on_ground, reverse=True)
        for likeness, alike in groupby(rows, _likeness):
            members = list(alike)
            group = next(self._groups) if likeness and len(members) > 1 else -1
            for row in members:
                row["group"] = group
                row["side"] = 1.0 if row["feature"]["body"] == first[0].field["body"] else -1.0
        bounded = all(collider.shape.kind != "plane" for collider in (*first, *second))
        if bounded and len(first) * len(second) >= _WORTH_A_HIERARCHY:
            rows.insert(0, _guard(_bound(first), _bound(second), len(rows)))
        start = len(self.rows)
        self.rows += rows
        return start, start + sum(map(_on_ground, rows)), len(self.rows)
