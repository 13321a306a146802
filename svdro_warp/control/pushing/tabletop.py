"""A scene as the push planner sees it: the fingers, and the footprints of everything else."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
import shapely
import warp as wp

from svdro_warp.control.pushing.finger import Finger
from svdro_warp.control.pushing.footprints import FAR, as_pairs, inside_box, shadows, to_body, to_world
from svdro_warp.control.pushing.item import Item
from svdro_warp.physics.launches import download
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.resting import DOWN, rolls
from svdro_warp.scene.geometry.rotations import rotation_matrix, yaw_of
from svdro_warp.scene.goals import wanted_place
from svdro_warp.scene.model import GROUND
from svdro_warp.scene.supports import RESTING, fingers_of, pieces_of, pushed_bodies, supports_of

ON_ANOTHER_SIDE = 0.25  # rad of tilt


class Tabletop:
    """The finger, the items that can be in its way or an object's, and where they were last seen.

    Attributes:
        finger: the one that makes strokes.
        parameters: the belief's.
        guided: the bodies with goals that a joint or a locked axis keeps from sliding freely.
    """

    def __init__(self, scene: Scene, parameters: wp.array) -> None:
        self.scene, self.fingers = scene, [Finger.of(scene, body) for body in fingers_of(scene)]
        self.finger, self.parameters = self.fingers[0], parameters
        self.state = scene.initial_state()
        self._pairs = {frozenset(contact.between) for contact in scene.contacts}
        slides = {other.name for other in scene.bodies if {"x", "y"} <= set(other.free)}
        self.supports = {k: x for k, x in supports_of(scene).items() if k in slides and not x.carrier}
        loose = [
            Item(self, k, (-FAR, FAR)) for k, name in enumerate(scene.body_names) if name in self.supports
        ]
        spans = [np.array([item.floor, item.top]) for item in loose]
        self.guided = {scene.bodies.index(b) for b in pushed_bodies(scene) if b.name not in self.supports}
        spans += [piece[:, 2] for k in self.guided for piece in pieces_of(scene.bodies[k])]
        self.floor, top = min(map(min, spans)), max(map(max, spans))
        highest = min(self.finger.height_over(top), self.finger.high[2]) + self.finger.above
        self._slab = (self.floor + 1e-3, max(top, highest))
        alone = [self.finger.index] if len(self.fingers) == 1 else []
        rest = [k for k, name in enumerate(scene.body_names) if k not in alone and name not in self.supports]
        items = loose + [Item(self, k, self._slab) for k in rest]
        self.items = {item.index: item for item in items if item.polygons}
        self.immovable: dict[int, str] = {}  # loose bodies that could not be moved aside, and why
        self.leans: dict[int, float] = {}  # the tilts at which bodies were seen to rest
        self._surfaces: dict[str, Any] = {}
        self.see(self.state)

    def can_touch(self, one: str, other: str) -> bool:
        return frozenset((one, other)) in self._pairs

    def seen_by(self, finger: Finger) -> "Tabletop":
        """With another finger as `finger`, for this window."""
        view = copy(self)
        view.finger = finger
        return view

    def standing_by(self, finger: Finger) -> np.ndarray:
        """(3,): above where a finger is, and above every object."""
        x, y, z = self.state[finger.index, :3]
        top = max(item.top for item in self.items.values() if item.loose or item.index in self.guided)
        return np.array([x, y, min(max(z, finger.height_over(top)), finger.high[2])])

    def reach(self, points: Any) -> Any:
        """How far inside some finger's workspace the points are."""
        return np.max([finger.room(points) for finger in self.fingers], axis=0)

    def believed(self, name: str) -> np.ndarray:
        """(rows,): a parameter's values, of which the first is typical."""
        if name not in self.scene.uncertain:
            return np.array([self.scene.parameters[name]])
        return download(self.parameters)[:, list(self.scene.uncertain).index(name)]

    def braking(self, item: Item) -> np.ndarray:
        """(rows,): the deceleration of an object that slides."""
        under = (x.name for x in self.scene.contacts if {item.name, item.support} == set(x.between))
        friction = next((self.believed(f"{name}.friction") for name in under), np.array([0.5]))
        return np.linalg.norm(self.scene.gravity) * friction.clip(1e-3)

    def steady_speed(self, item: Item) -> float:
        """The fastest push of an object after which it neither coasts nor tips."""
        tipping = np.linalg.norm(self.scene.gravity) * np.tan(item.tipping_angles[1])
        return float(np.sqrt(item.reach * min(0.2 * max(self.braking(item)[0], 0.2), 0.25 * tipping)))

    def slides(self, index: int, goal: Goal) -> np.ndarray:
        """(rows,): how far an object slides, after a strike that would typically take it to its goal."""
        item, place = self.items[index], complex(*self.place_of(goal)[:2])
        beyond, braking = -self.reach(place) - item.reach - self.finger.radius, self.braking(item)
        return (beyond > 0) * abs(place - complex(*self.poses[index][:2])) * braking[0] / braking

    def rolls(self, index: int, up: np.ndarray | None = None) -> bool:
        """Whether a body rolls with this direction in it up; by default, as it lies."""
        item, turns = self.items[index], {"roll", "pitch"} & set(self.scene.bodies[index].free)
        return bool(turns) and rolls(item.corners, DOWN if up is None else -item.attitude @ up)

    def see(self, state: np.ndarray) -> None:
        self.state = state
        self.poses = {index: item.poses(state[index]) for index, item in self.items.items()}

    def lay_anew(self, index: int) -> None:
        """Take the side on which a body now lies as its resting attitude."""
        self.items[index], self.leans[index] = Item(self, index, self._slab), 0.0
        self.see(self.state)

    def distance(self, items: Iterable[Item], points: Any) -> np.ndarray:
        """To the nearest of these items."""
        nearest = np.full(np.shape(points), FAR)
        for item in items:
            nearest = np.minimum(nearest, item.distance(self.poses[item.index], points))
        return nearest

    def can_move(self, item: Item) -> bool:
        return item.waist is not None and item.index not in self.immovable

    def apart_from(self, item: Item) -> list[Item]:
        """The other items, but for those that stand on it and so move with it."""
        pile = {item.name}
        for name, support in self.supports.items():  # from the lowest up
            pile |= {name} if support.name in pile else set()
        return [other for other in self.items.values() if other.name not in pile]

    def obstacles_of(self, item: Item) -> list[Item]:
        others = (x for x in self.apart_from(item) if not x.is_finger)
        return [x for x in others if x.top > item.floor + 1e-3 and self.can_touch(item.name, x.name)]

    def is_against_an_obstacle(self, item: Item) -> bool:
        gaps = self.distance(self.obstacles_of(item), to_world(self.poses[item.index], item.rim))
        return bool(gaps.min() < self.finger.margin)

    @property
    def solids(self) -> list[Item]:
        """What the finger can touch."""
        return [item for item in self.items.values() if item.solid and item.index != self.finger.index]

    def area(self, points: Iterable[complex], padding: float) -> tuple[np.ndarray, np.ndarray]:
        """The box in which the finger works: its workspace, or else what holds the items and `points`."""
        corners = [np.array(list(points))]
        for index, item in self.items.items():
            if item.reach < 50 * padding:  # not an endless wall
                corners.append(to_world(self.poses[index], np.concatenate(item.polygons)))
        pairs = as_pairs(np.concatenate(corners))
        low, high = self.finger.low[:2], self.finger.high[:2]
        return (pairs.min(axis=0) - padding).clip(low, high), (pairs.max(axis=0) + padding).clip(low, high)

    def room(self, item: Item, centres: np.ndarray, yaws: np.ndarray) -> np.ndarray:
        """How far an object is from leaving its support, or the region that `task.failures` keeps it in."""
        room = np.full(np.broadcast(centres, yaws).shape, FAR)
        if item.support not in (None, GROUND):
            surface, points = self._surface_under(item), shapely.points(as_pairs(centres))
            sides = np.where(shapely.contains(surface, points), 1, -1)
            room = np.minimum(room, sides * shapely.distance(surface.boundary, points) - item.footing)
        for failure in self.scene.task.failures.values() if self.scene.task else ():
            if failure.body == item.name and failure.beyond:
                points = centres + np.exp(1j * yaws) * item.flat(failure.point)
                points = to_body(self.frame(failure.relative_to), points) - complex(*failure.centre)
                half = np.array(failure.beyond) - self.finger.standoff
                room = np.minimum(room, inside_box(-half, half, points))
        return room

    def _surface_under(self, item: Item) -> Any:
        """The tops of all that is level with its support, without the gaps that it bridges."""
        if item.name not in self._surfaces:
            bodies = (body for body in self.scene.bodies if self.can_touch(item.name, body.name))
            level = [
                p for body in bodies for p in pieces_of(body) if abs(p[:, 2].max() - item.floor) < RESTING
            ]
            tops = [shapely.Polygon(as_pairs(top)) for top in shadows(level, item.floor - 2 * RESTING, FAR)]
            bridged = float(np.abs(item.rim).min()) / 3
            self._surfaces[item.name] = shapely.union_all(shapely.buffer(tops, bridged)).buffer(-bridged)
        return self._surfaces[item.name]

    def place_of(self, goal: Goal) -> np.ndarray:
        return wanted_place(goal, self.scene, self.state)

    def frame(self, name: str | None) -> np.ndarray:
        """The planar pose of a body's own origin and x axis; for None, the world's."""
        if name is None:
            return np.zeros(3)
        state = self.state[self.scene.body_names.index(name)]
        return np.array([*state[:2], yaw_of(rotation_matrix(state[3:7]))])
