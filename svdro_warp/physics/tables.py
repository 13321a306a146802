"""Turns a scene into the arrays that the kernels read."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics import features, layout
from svdro_warp.physics.features import Row
from svdro_warp.physics.layout import BODY, BODY_PARAMETER, PAIR_CONSTANT, PAIR_PARAMETER
from svdro_warp.physics.variant import specialise
from svdro_warp.scene.model import AXES, GROUND, Body, Contact, Scene, Shape

Side = tuple[int, int]  # a body, and one of its shapes

_WORTH_A_GUARD = 8  # candidates
_UNIT_TENSOR = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def struct_array(struct: Any, rows: Sequence[Mapping[str, Any]], device: wp.Device) -> wp.array:
    """An array of Warp structs from nested dictionaries. What a row leaves out is zero."""

    def fill(target: np.ndarray, sources: Sequence[Mapping[str, Any]]) -> None:
        for name in target.dtype.names or ():
            column = target[name]
            if column.dtype.names:
                fill(column, [source.get(name, {}) for source in sources])
                continue
            for index, source in enumerate(sources):
                if name in source:
                    column[index] = source[name]

    table = np.zeros(len(rows), dtype=struct.numpy_dtype())
    fill(table, rows)
    return wp.array(table, dtype=struct, device=device)


def struct_of(struct: Any, **fields: Any) -> Any:
    instance = struct()
    for name, value in fields.items():
        setattr(instance, name, value)
    return instance


def _mobility(body: Body) -> int:
    if len(body.free) == len(AXES):
        return layout.FREE if np.triu(body.inertia, 1).any() else layout.PRINCIPAL
    if set(body.free) & set(AXES[3:]):
        return layout.CONSTRAINED
    return layout.FLOOR if body.name == GROUND else layout.SLIDING


class Tables:
    """A scene's bodies, actuators and contact candidates on a device, and the rows that they use."""

    def __init__(self, scene: Scene, bits: int, device: wp.Device) -> None:
        self.scene, self.device = scene, device
        self._types = specialise("svdro_warp.physics.kernels.tables", bits)
        world = Body(GROUND, (Shape("plane"),), 1.0, (0.0, 0.0, 0.0), _UNIT_TENSOR, free=())
        self._bodies = (*scene.bodies, world)
        self._shapes = [[features.centred(shape) for shape in body.shapes] for body in self._bodies]
        self._first_parameter = len(self._bodies) * BODY.rows
        # After the parameters come the world's mass and the cost.
        self._first_constant = self._first_parameter + len(scene.parameters) + 2
        self.rows = self._first_constant + len(scene.contacts) * PAIR_CONSTANT.rows
        self._faces: list[np.ndarray] = []
        self._edges: list[Row] = []
        self._fields = [[self._field(k, shape) for shape in shapes] for k, shapes in enumerate(self._shapes)]
        self._candidates: list[Row] = []
        pairs = [self._pair(index, contact) for index, contact in enumerate(scene.contacts)]
        self._arrays = {
            "bodies": struct_array(
                self._types.Body, [self._body(k) for k in range(len(self._bodies))], device
            ),
            "pairs": struct_array(self._types.Pair, pairs, device),
            "candidates": struct_array(self._types.Candidate, self._candidates, device),
            "meshes": struct_of(
                self._types.Meshes,
                faces=wp.array(np.reshape(self._faces, (-1, 4)), dtype=self._types.vec4, device=device),
                edges=struct_array(self._types.Edge, self._edges, device),
            ),
        }
        self.model = self.model_with([{"gain": 1.0}] * len(scene.control_names))

    def index_of(self, name: str | None) -> int:
        """A body's index. The ground, or no body, is the world, which comes last."""
        return len(self.scene.bodies) if name in (None, GROUND) else self.scene.body_names.index(str(name))

    def fields_of(self, name: str | None) -> list[Row]:
        return self._fields[self.index_of(name)]

    def model_with(self, drives: Sequence[Mapping[str, float]]) -> Any:
        """The kernels' model, with the `offset`, `gain`, `stiffness` and `damping` of each actuator."""
        axes = [
            {"body": index * BODY.rows, "axis": AXES.index(axis), "limit": limit}
            for index, body in enumerate(self.scene.bodies)
            for axis, limit in body.force_limit
        ]
        rows = [{**axis, **drive} for axis, drive in zip(axes, drives, strict=True)]
        actuators = struct_array(self._types.Actuator, rows, self.device)
        return struct_of(
            self._types.Model, actuators=actuators, iterations=self.scene.iterations, **self._arrays
        )

    def parameter_slots(self, names: Sequence[str]) -> list[Row]:
        """For each parameter row: a constant, or the multiple of a column of `names` that it holds."""
        nominal = self.scene.parameters
        slots = {name: {"column": -1, "scale": value} for name, value in nominal.items()}
        for column, name in enumerate(names):
            slots[name] = {"column": column, "scale": 1.0}
            inertia = name.removesuffix(".mass") + ".inertia"
            if name.endswith(".mass") and inertia not in names:
                slots[inertia] = {"column": column, "scale": nominal[inertia] / nominal[name]}
        return [*slots.values(), {"column": -1, "scale": 1.0}]  # the last is the world's mass

    def _body(self, index: int) -> Row:
        body = self._bodies[index]
        is_world = index == len(self.scene.bodies)
        parameters = len(self.scene.parameters) if is_world else index * BODY_PARAMETER.rows
        free = [float(axis in body.free) for axis in AXES]
        tensor = np.array(body.inertia if _mobility(body) >= layout.CONSTRAINED else _UNIT_TENSOR)
        tensor /= np.linalg.eigvalsh(tensor)[-1]
        return {
            "mobility": _mobility(body),
            "parameters": self._first_parameter + parameters,
            "dt": self.scene.dt,
            "gravity": (0.0, 0.0, 0.0) if body.gravity_compensated else self.scene.gravity,
            "free_linear": free[:3],
            "free_angular": free[3:],
            "feels_contact": float(body.feels_contact),
            "reach": features.reach_of(tuple(self._shapes[index])),
            "unit_inertia": tensor,
            "unit_inverse_inertia": np.linalg.inv(tensor),
        }

    def _field(self, body: int, shape: Shape) -> Row:
        field = features.field_of(shape) | {"body": body * BODY.rows}
        if body == len(self.scene.bodies):
            field["kind"] = layout.GROUND
        if shape.kind == "mesh":
            planes, edges = features.hull_features(shape)
            vertices = np.array(shape.vertices)
            field["faces"] = (len(self._faces), len(self._faces) + len(planes))
            field["edges"] = (len(self._edges), len(self._edges) + len(edges))
            self._faces += list(planes)
            self._edges += [{"start": vertices[a], "span": vertices[b] - vertices[a]} for a, b in edges]
        return field

    def _pair(self, index: int, contact: Contact) -> Row:
        first, second = sorted(map(self.index_of, contact.between), key=lambda k: -_mobility(self._bodies[k]))
        start = len(self._candidates)
        unguarded = []
        for shapes in product(range(len(self._shapes[first])), range(len(self._shapes[second]))):
            sides = (first, shapes[0]), (second, shapes[1])
            candidates = self._between(*sides)
            if len(candidates) > _WORTH_A_GUARD:
                self._candidates += [self._guard(*sides, len(candidates)), *candidates]
            else:
                unguarded += candidates
        self._candidates += sorted(unguarded, key=self._outermost_first)
        for candidate in self._candidates[start:]:
            candidate["side"] = 1.0 if candidate["probe"]["body"] == first * BODY.rows else -1.0
            is_point = candidate["probe"]["kind"] in (layout.POINT, layout.BALL)
            is_ground = candidate["field"]["kind"] == layout.GROUND
            candidate["on_ground"] = is_point and is_ground and not contact.creep_speed
        parameters = len(self.scene.bodies) * BODY_PARAMETER.rows + index * PAIR_PARAMETER.rows
        return {
            "first": first * BODY.rows,
            "second": second * BODY.rows,
            "bodies": (first, second),
            "second_mobility": _mobility(self._bodies[second]),
            "parameters": self._first_parameter + parameters,
            "constants": self._first_constant + index * PAIR_CONSTANT.rows,
            "candidates": (start, len(self._candidates)),
            "dt": self.scene.dt,
            "creep_speed": contact.creep_speed,
        }

    def _between(self, one: Side, other: Side) -> list[Row]:
        return [
            self._candidate(probe, own, target)
            for own, target in ((one, other), (other, one))
            for probe in features.probes_against(
                self._shape(own), self._shape(target), listed_first=own == one
            )
        ]

    def _guard(self, one: Side, other: Side, candidates: int) -> Row:
        small, large = sorted((one, other), key=lambda side: features.girth_of(self._shape(side)))
        return self._candidate(features.guard_of(self._shape(small)) | {"guards": candidates}, small, large)

    def _candidate(self, probe: Row, own: Side, target: Side) -> Row:
        return {"probe": probe | {"body": own[0] * BODY.rows}, "field": self._fields[target[0]][target[1]]}

    def _shape(self, side: Side) -> Shape:
        return self._shapes[side[0]][side[1]]

    def _outermost_first(self, candidate: Row) -> float:
        """The first contacts of a sweep take most of the load, and the outer ones leave the least rocking."""
        probe = candidate["probe"]
        middle = np.mean([shape.position for shape in self._shapes[probe["body"] // BODY.rows]], axis=0)
        return -round(float(np.linalg.norm(probe["point"] - middle)), 6)
