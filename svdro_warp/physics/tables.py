"""Turns a scene into the arrays that the kernels read."""

from collections.abc import Mapping, Sequence
from operator import ge
from typing import Any, NamedTuple

import numpy as np
import warp as wp

from svdro_warp.physics import features, layout
from svdro_warp.physics.features import Row
from svdro_warp.physics.layout import BODY, JOINT, PAIR_CONSTANT
from svdro_warp.physics.links import free_passes, link_of, linked_bodies
from svdro_warp.physics.pairing import Collider, Pairing
from svdro_warp.physics.seams import seams_between
from svdro_warp.physics.slots import check_changeable, slots_of, stretchable_shapes
from svdro_warp.physics.structs import struct_array, struct_of
from svdro_warp.physics.variant import specialise
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.joints import ancestors
from svdro_warp.scene.model import AXES, GROUND, Body, Contact, Scene, Shape

_UNBOUNDED = 1e9  # m or rad
_UNIT_TENSOR = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
# m/s^2, by precision. Below the speed that this gives in one step, motion is only rounding, and a body stops.
_RESTING = {32: 2e-3, 64: 2e-10}
# m/s^2, as the change of a contact's speed over the step. More than the usual iterations make it finer.
_TOLERANCE, _USUAL_ITERATIONS = 0.05, 16


class Room(NamedTuple):
    """How many of each a block of rollouts can have in one step."""

    contacts: int
    patches: int
    cells: int

    def covers(self, other: "Room") -> bool:
        return all(map(ge, self, other))

    def doubled(self) -> "Room":
        return Room(*(2 * size for size in self))


def drive_limits(body: Body, dt: float) -> Row:
    """The limits in the kernels' `Drive`."""
    drive = body.drive
    assert drive is not None
    lower, upper = np.clip(drive.bounds(), -_UNBOUNDED, _UNBOUNDED)
    angular_acceleration = drive.angular_acceleration or 1.0
    return {
        "dt": dt,
        "speed": drive.speed,
        "acceleration": drive.acceleration,
        "braking": drive.braking,
        "lower": lower,
        "upper": upper,
        "turns": body.turns,
        "angular_speed": drive.angular_speed or 0.0,
        "angular_acceleration": angular_acceleration,
        "upright": rotation_matrix(body.orientation)[:, 2],
        # A rollout turns by the spin at the end of a step, and a set point by the step's mean.
        "tilt": max(drive.tilt - angular_acceleration * dt**2, drive.tilt / 2) if drive.tilt else _UNBOUNDED,
    }


def _mobility(body: Body) -> int:
    if len(body.free) == len(AXES):
        return layout.FREE
    if body.turns:
        return layout.CONSTRAINED
    return layout.FLOOR if body.name == GROUND else layout.SLIDING


def _nodes_of(bodies: tuple[Body, ...]) -> dict[tuple[int, bool], int]:
    """Numbers the (body, angular) unknowns. Tools, which touch many others, are eliminated last."""
    nodes = [
        (index, angular)
        for index in sorted(range(len(bodies)), key=lambda k: _rank(bodies, k))
        for angular in (False, True)[: 1 + (_mobility(bodies[index]) >= layout.CONSTRAINED)]
        if bodies[index].free and bodies[index].feels_contact
    ]
    return {node: number for number, node in enumerate(nodes)}


def _in_fours(rows: Any) -> np.ndarray:
    """The last four is filled up with the first rows again."""
    return np.resize(rows, (-(-len(rows) // 4), 4, len(rows[0])))


def _rank(bodies: tuple[Body, ...], index: int) -> tuple[int, int, bool, int]:
    """The more mobile come first, and a jointed body before its parent."""
    depth = len(ancestors(bodies, index)) + bool(bodies[index].joint)
    return -depth, -_mobility(bodies[index]), not bodies[index].free, index


class Tables:
    """A scene's bodies, actuators and feature pairs on a device, and the rows that they use."""

    def __init__(self, scene: Scene, bits: int, device: wp.Device) -> None:
        self.scene, self.device = scene, device
        self._types = specialise("svdro_warp.physics.kernels.tables", bits)
        self._resting_speed = _RESTING[bits] * scene.dt
        world = Body(GROUND, (Shape("plane"),), 1.0, (0.0, 0.0, 0.0), _UNIT_TENSOR, free=())
        self._bodies = (*scene.bodies, world)
        self._shapes = [list(map(features.centred, own)) for own in stretchable_shapes(scene, self._bodies)]
        self._nominal = scene.parameters | {f"{GROUND}.{key}": x for key, x in world.parameters.items()}
        self._rows = {name: row for row, name in enumerate(self._nominal, len(self._bodies) * BODY.rows)}
        self._links = linked_bodies(scene.bodies)
        self._first_constant = max(self._rows.values()) + 2  # the cost comes between
        self._totals = self._first_constant + len(scene.contacts) * PAIR_CONSTANT.rows
        self.rows = self._joint_row(len(self._links)) + layout.FLUSH.rows
        self._seams: list[Row] = []
        self._nodes = _nodes_of(self._bodies)
        self._faces: list[np.ndarray] = []
        self._edges: list[np.ndarray] = []
        self._colliders = [
            [Collider(shape, self._field(k, shape)) for shape in shapes]
            for k, shapes in enumerate(self._shapes)
        ]
        self._pairing = Pairing()
        pairs = [self._pair(index, contact) for index, contact in enumerate(scene.contacts)]
        shapes, nodes = sum(map(len, self._shapes)), len(self._nodes)
        self.most_room = Room(self._pairing.most_contacts, self._pairing.patches, nodes * (nodes + 1) // 2)
        self.room = Room(16 * shapes, 3 * shapes, 4 * nodes + 1)  # what most scenes need; launchers raise it
        self._arrays = {
            "bodies": struct_array(
                self._types.Body, [self._body(k) for k in range(len(self._bodies))], device
            ),
            "pairs": struct_array(self._types.Pair, pairs, device),
            "feature_pairs": struct_array(self._types.FeaturePair, self._pairing.rows, device),
            "nodes": struct_array(self._types.Node, [self._node(*node) for node in self._nodes], device),
            "links": struct_array(self._types.Link, [self._link(index) for index in self._links], device),
            "free_passes": free_passes([scene.bodies[index] for index in self._links], scene.bodies),
            "seams": struct_array(self._types.Seam, self._seams, device),
            "flush": self.rows - layout.FLUSH.rows,
            "meshes": struct_of(
                self._types.Meshes,
                faces=wp.array(np.reshape(self._faces, (-1, 4, 4)), dtype=self._types.mat44, device=device),
                edges=wp.array(np.reshape(self._edges, (-1, 4, 8)), dtype=self._types.mat48, device=device),
            ),
        }
        self.model = self.model_with([{"gain": 1.0}] * len(scene.control_names))

    def index_of(self, name: str | None) -> int:
        """A body's index. The ground, or no body, is the world, which comes last."""
        return len(self.scene.bodies) if name in (None, GROUND) else self.scene.body_names.index(str(name))

    def fields_of(self, name: str | None) -> list[Row]:
        return [collider.field for collider in self._colliders[self.index_of(name)]]

    def model_with(self, laws: Sequence[Mapping[str, float]]) -> Any:
        """The kernels' model, with each control's `gain`, and a force's `offset`, `stiffness`, `damping`."""
        scene, actuators, drives = self.scene, [], []
        for index, body in enumerate(scene.bodies):
            controls = {axis: scene.control_names.index(f"{body.name}.{axis}") for axis, _ in body.controls}
            place = {"body": index * BODY.rows}
            for axis, limit in body.force_limit:
                motor = {"axis": (*AXES, "joint").index(axis), "control": controls[axis], "limit": limit}
                actuators.append({**place, **motor, **laws[controls[axis]]})
            if body.drive:
                numbers = [controls.get(axis, 0) for axis in AXES]
                gains = [laws[controls[axis]]["gain"] if axis in controls else 0.0 for axis in AXES]
                inputs = {
                    "parameters": self._rows[f"{body.name}.mass"],
                    "controls": numbers[:3],
                    "gain": gains[:3],
                    "angular_controls": numbers[3:],
                    "angular_gain": gains[3:],
                }
                drives.append({**place, **inputs, **drive_limits(body, scene.dt)})
        return struct_of(
            self._types.Model,
            controls=len(laws),
            actuators=struct_array(self._types.Actuator, actuators, self.device),
            drives=struct_array(self._types.Drive, drives, self.device),
            totals=self._totals,
            iterations=scene.iterations,
            tolerance=_TOLERANCE * scene.dt * min(_USUAL_ITERATIONS / scene.iterations, 1) ** 2,
            **self._arrays,
        )

    def parameter_slots(self, names: Sequence[str]) -> list[Row]:
        """For each parameter row: a constant, or the multiple of a column of `names` that it holds."""
        for body, shapes in zip(self._bodies, self._shapes, strict=True):
            check_changeable(body, shapes, names)
        return slots_of(self.scene, self._nominal, names)

    def _body(self, index: int) -> Row:
        body = self._bodies[index]
        is_link = index in self._links  # whose gyroscopic torque is its tree's
        free = [float(axis in body.free) for axis in AXES]
        tensor = np.array(body.inertia if body.turns and not body.drive else _UNIT_TENSOR)
        tensor /= np.linalg.eigvalsh(tensor)[-1]
        moments, axes = np.linalg.eigh(tensor)
        return {
            "mobility": _mobility(body),
            "parameters": self._rows[f"{body.name}.mass"],
            "has_joint": bool(body.joint),
            "dt": self.scene.dt,
            "gravity": (0.0, 0.0, 0.0) if body.gravity_compensated else self.scene.gravity,
            "free_linear": free[:3],
            "free_angular": free[3:],
            "feels_contact": float(body.feels_contact),
            "responds": (index, False) in self._nodes,
            "resting_speed": 0.0 if body.controls or is_link else self._resting_speed,
            "reach": features.reach_of(tuple(self._shapes[index])),
            "unit_inertia": tensor,
            "unit_inverse_inertia": np.linalg.inv(tensor),
            "tumbles": all(free[3:]) and not is_link,  # the lock of an axis takes the gyroscopic torque
            "principal_axes": axes.T * np.linalg.det(axes),
            "precession": 1 / moments - np.array([1, 0, 1]) / moments[1],
        }

    def _node(self, index: int, angular: bool) -> Row:
        free = [float(axis in self._bodies[index].free) for axis in (AXES[3:] if angular else AXES[:3])]
        velocity, mass = (BODY.angular, BODY.inertia) if angular else (BODY.linear, BODY.mass)
        row = index * BODY.rows
        return {"body": row, "velocity": row + velocity, "mass": row + mass, "free": free}

    def _node_numbers(self, index: int) -> list[int]:
        """Of a body's linear and angular node; -1 for one that it lacks."""
        return [self._nodes.get((index, angular), -1) for angular in (False, True)]

    def _field(self, body: int, shape: Shape) -> Row:
        field = features.field_of(shape) | {"body": body * BODY.rows}
        if body == len(self.scene.bodies):
            field["kind"] = layout.GROUND
        if shape.kind == "mesh":
            planes, edges = map(_in_fours, features.hull_features(shape))
            starts, ends = np.moveaxis(np.array(shape.vertices)[edges], 2, 0)
            numbers = 4 * len(self._edges) + np.arange(4 * len(edges)).reshape(-1, 4)
            field["faces"] = (len(self._faces), len(self._faces) + len(planes))
            field["edges"] = (len(self._edges), len(self._edges) + len(edges))
            self._faces += list(planes)
            self._edges += list(
                np.dstack([starts, ends - starts, 1 / ((ends - starts) ** 2).sum(axis=2), numbers])
            )
        return field

    def _joint_row(self, link: int) -> int:
        return self._totals + layout.TOTALS.rows + link * JOINT.rows

    def _link(self, index: int) -> Row:
        body = self._bodies[index]
        parent = self.index_of(body.joint.parent if body.joint else None)
        return link_of(body) | {
            "pair": self._sides(index, parent),
            "rows": self._joint_row(self._links.index(index)),
            "parameters": self._rows[f"{body.name}.mass"],
            "parent": self._links.index(parent) if parent in self._links else -1,
        }

    def _sides(self, first: int, second: int) -> Row:
        return {
            "first": first * BODY.rows,
            "second": second * BODY.rows,
            "bodies": (first, second),
            "second_mobility": _mobility(self._bodies[second]),
            "totals": self._totals,
            "dt": self.scene.dt,
            "nodes": self._node_numbers(first) + self._node_numbers(second),
            "second_responds": float((second, False) in self._nodes),
            "second_is_fixed": not self._bodies[second].free,
        }

    def _pair(self, index: int, contact: Contact) -> Row:
        first, second = sorted(map(self.index_of, contact.between), key=lambda k: _rank(self._bodies, k))
        seams = len(self._seams)
        for own, other in ((first, second), (second, first)) if GROUND not in contact.between else ():
            rows = {"body": own * BODY.rows, "other": other * BODY.rows}
            self._seams += [
                seam | rows for seam in seams_between(self.scene, self._bodies[own], self._bodies[other])
            ]
        return self._sides(first, second) | {
            "seams": (seams, len(self._seams)),
            "parameters": self._rows[f"{contact.name}.friction"],
            "constants": self._first_constant + index * PAIR_CONSTANT.rows,
            "feature_pairs": self._pairing.add(self._colliders[first], self._colliders[second]),
            "creep_speed": contact.creep_speed,
            "reach": contact.reach,
        }
