"""Which bodies of a stage pass through each other, by FilteredPairsAPI and collision groups."""

import itertools
import warnings
from typing import Any, NamedTuple

from pxr import UsdPhysics

from svdro_warp.scene.readers.usd.stage import Stage, is_collider, own_prims


class _Filter(NamedTuple):
    """All that decides what a collider touches."""

    groups: frozenset[Any]
    named_as: frozenset[Any]  # the targets of filtered pairs that mean this collider
    avoids: frozenset[Any]


def filtered_bodies(stage: Stage, roots: dict[str, Any]) -> list[tuple[str, str]]:
    """The pairs of bodies that are kept from colliding."""
    groups = [UsdPhysics.CollisionGroup(prim) for prim in stage.prims if prim.IsA(UsdPhysics.CollisionGroup)]
    members = {
        group.GetPath(): group.GetCollidersCollectionAPI().ComputeMembershipQuery() for group in groups
    }
    merged_into = {
        group.GetPath(): group.GetMergeGroupNameAttr().Get() or group.GetPath() for group in groups
    }
    inverted = {merged_into[group.GetPath()] for group in groups if group.GetInvertFilteredGroupsAttr().Get()}
    table = UsdPhysics.CollisionGroup.ComputeCollisionGroupTable(stage.usd)
    avoided = {prim.GetPath(): targets for prim in stage.prims if (targets := _filtered_pairs(prim))}
    named = frozenset().union(*avoided.values())

    def filter_of(collider: Any, root: Any) -> _Filter:
        paths = [path for path in collider.GetPath().GetPrefixes() if path.HasPrefix(root.GetPath())]
        return _Filter(
            frozenset(group for group, query in members.items() if query.IsPathIncluded(collider.GetPath())),
            named.intersection(paths),
            frozenset().union(*(avoided.get(path, ()) for path in paths)),
        )

    def apart(a: _Filter, b: _Filter) -> bool:
        if a.avoids & b.named_as or b.avoids & a.named_as:
            return True
        if a.groups and b.groups:
            return not all(table.IsCollisionEnabled(*pair) for pair in itertools.product(a.groups, b.groups))
        # USD's table leaves out colliders with no group, and an inverted group touches none of them.
        return any(merged_into[group] in inverted for group in a.groups | b.groups)

    filters = {
        name: {filter_of(prim, root) for prim in list(filter(is_collider, own_prims(root))) or [root]}
        for name, root in roots.items()
    }
    pairs = []
    for a, b in itertools.combinations(roots, 2):
        verdicts = {apart(*pair) for pair in itertools.product(filters[a], filters[b])}
        if len(verdicts) == 2:
            message = f"{stage.path}: only some colliders of '{a}' and '{b}' are filtered"
            warnings.warn(f"{message}, but here the whole bodies pass through each other.", stacklevel=2)
        if True in verdicts:
            pairs.append((a, b))
    return pairs


def _filtered_pairs(prim: Any) -> set[Any]:
    found = prim.GetRelationship("physics:filteredPairs")
    return set(found.GetTargets()) if found else set()
