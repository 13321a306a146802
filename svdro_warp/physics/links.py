"""A scene's jointed bodies as the kernels' links."""

from collections.abc import Sequence

import numpy as np

from svdro_warp.physics.features import Row
from svdro_warp.scene.geometry.rotations import product, rotation_matrix
from svdro_warp.scene.joints import ancestors, parents_first
from svdro_warp.scene.model import AXES, Body

_NO_LIMIT = 1e9


def linked_bodies(bodies: tuple[Body, ...]) -> list[int]:
    """Parents first: the roots that their joints can push, then every body with a joint."""
    jointed = parents_first(bodies)
    tops = {ancestor for index in jointed for ancestor in ancestors(bodies, index)} - set(jointed)
    return [index for index in sorted(tops) if bodies[index].free and bodies[index].feels_contact] + jointed


def link_of(body: Body) -> Row:
    """A joint's position is counted from the middle of its limits."""
    joint = body.joint
    if joint is None:
        free = [float(axis in body.free) for axis in AXES]
        return {"is_root": True, "free_linear": free[:3], "free_angular": free[3:]}
    slides, axis = joint.kind == "slide", np.array(joint.axis)
    half_turn = 0.0 if slides else joint.middle / 2
    room = np.ptp(joint.limits) / 2 if joint.limits else _NO_LIMIT
    return {
        "slides": float(slides),
        "axis": axis,
        "pivot": joint.at,
        "anchor": joint.anchor + rotation_matrix(joint.rest) @ axis * joint.middle * slides,
        "middle": product(joint.rest, [*axis * np.sin(half_turn), np.cos(half_turn)]),
        "limit": (room, np.sin(room / 2), np.cos(room / 2)),
    }


def free_passes(links: Sequence[Body], bodies: Sequence[Body]) -> int:
    """Later ones centre the inertial forces in the step. Under a parent that turns, two gain energy."""
    parents = [
        body for body in bodies if any(link.joint and link.joint.parent == body.name for link in links)
    ]
    turns = (body.joint.kind == "hinge" if body.joint else body.turns for body in parents)
    return 1 + any(body.free for body in parents) + any(turns)
