"""Pokes, and what the engine says that they do.

A poke is a curved stroke in space from any point of a body's surface. It does what a level stroke cannot:
it turns an object over, or moves a body that has a joint.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.objective import every_pairing
from svdro_warp.control.pushing.footprints import corners_of
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.launches import download, upload
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.hulls import convex_hull
from svdro_warp.scene.geometry.meshes import Mesh, joined
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import unit

LONGEST = 1.6  # s that a poke may last
SETTLING = 0.7  # s for which a rollout goes on after the longest poke
BATCH, ROWS = 96, 3  # pokes that are rolled out in a window, and the parameter sets for each
_STEP, _SWEEPS, _KEPT = 0.01, 4, 10
_SPOTS = 1000
_TOP = 0.7  # the least z of the normal of a top
_RETREAT = 0.2  # s
_UP = np.array([0.0, 0.0, 1.0])


@dataclass
class Pokes:
    spots: np.ndarray  # (N,): indices of the model's points on the surface
    first: np.ndarray  # (N, 3): the direction in which each begins, and the one in which it ends
    last: np.ndarray
    lengths: np.ndarray  # (N,), past the first touch
    speeds: np.ndarray

    def __len__(self) -> int:
        return len(self.spots)

    def __getitem__(self, chosen: Any) -> "Pokes":
        return Pokes(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: "Pokes") -> "Pokes":
        return Pokes(*(np.concatenate([getattr(x, f.name) for x in (self, other)]) for f in fields(self)))


class PokeModel:
    """Pokes at one body, in the whole scene. `parameters` is the belief's, and is read at each rollout.

    Attributes:
        size: the radius of the body.
    """

    def __init__(self, table: Tabletop, index: int, parameters: wp.array) -> None:
        self.table, self.index, self._parameters, self.steps_taken = table, index, parameters, 0
        scene, device = table.scene, parameters.device
        self._spots, self._normals = _surface(scene.bodies[index].shapes)
        self.size = float(np.linalg.norm(np.ptp(self._spots, axis=0)) / 2)
        self._planes = [
            (item.index, convex_hull(corners_of(shape, np.eye(3))).equations.astype(np.float32))
            for item in table.solids
            for shape in scene.bodies[item.index].shapes
        ]
        tool = scene.bodies[table.finger.index]
        self._may_press = bool(tool.drive and tool.drive.force)  # or else it would crush what it pressed on
        self._mobile = np.isin(range(3), table.finger.axes)
        self._low = np.maximum(table.finger.low, [-np.inf, -np.inf, table.floor + table.finger.below])
        count, self._steps = BATCH * ROWS, round((LONGEST + SETTLING) / _STEP)
        shapes = (count, len(scene.bodies), 13), (BATCH, self._steps, len(scene.control_names))
        start, controls = (wp.zeros(shape, device=device) for shape in shapes)
        thetas = wp.zeros((ROWS, len(scene.uncertain)), device=device)
        rows = every_pairing(BATCH, ROWS) + np.outer(np.arange(count), [1, 0, 0])
        simulator = Simulator(replace(scene, dt=_STEP, iterations=_SWEEPS), device)
        self._batch = RolloutBatch(simulator, start, controls, thetas, list(scene.uncertain), rows, _KEPT)

    def look(self) -> None:
        """Take the bodies as they are now, and find the spots that the finger can come down beside."""
        table, finger = self.table, self.table.finger
        self.state = table.state.copy()
        self.state[:, 7:] = 0.0
        rotations = rotation_matrix(self.state[:, 3:7])
        self.normals = self._normals @ rotations[self.index].T
        spots = self.state[self.index, :3] + self._spots @ rotations[self.index].T
        self.entries = spots + (finger.radius + finger.standoff) * self.normals
        self.entries[:, 2] = self.entries[:, 2].clip(self._low[2], finger.high[2])
        free = finger.room(self.entries[:, :2] @ [1, 1j]) > 0
        free &= np.abs(self.entries[:, 2] - spots[:, 2]) < finger.radius + 2 * finger.standoff
        free &= self._may_press | (self.normals[:, 2] < _TOP)
        heights = np.array([0, 1, 2.5, 5, 9, 14] if self._mobile[2] else [0]) * finger.radius
        column = self.entries[:, None] + np.outer(heights, _UP)
        for index, planes in self._planes:
            local = (column[free] - self.state[index, :3]) @ rotations[index]
            gaps = (local.astype(np.float32) @ planes[:, :3].T + planes[:, 3]).max(axis=2)  # or a little more
            free[free] = gaps.min(axis=1) > finger.radius + finger.margin
        self.free = np.flatnonzero(free)

    def draw(self, rng: np.random.Generator, count: int) -> Pokes:
        """Scattered about the inward normal. On a top, they mostly drag."""
        spots, finger = rng.choice(self.free, count), self.table.finger
        slant = rng.normal(size=(count, 3)) * np.where(self.normals[spots, 2:] > _TOP, 1.2, 0.4)
        first = unit(slant - self.normals[spots] + 0.2 * _UP)
        last = unit(first + rng.normal(0, 0.5, (count, 3)))
        lengths = 2 * self.size * np.where(rng.random(count) < 0.7, 1, 0.15) * rng.random(count)
        return self._feasible(Pokes(spots, first, last, lengths, finger.speed * rng.uniform(0.1, 1.2, count)))

    def vary(self, rng: np.random.Generator, pokes: Pokes) -> Pokes:
        scale = rng.uniform(0.05, 0.4, (len(pokes), 1))
        noise = scale * rng.normal(size=(len(pokes), 11))
        aims = self.entries[pokes.spots] + 0.5 * self.size * noise[:, :3]
        spots = self.free[np.linalg.norm(aims[:, None] - self.entries[self.free], axis=2).argmin(axis=1)]
        lengths, speeds = np.array([pokes.lengths, pokes.speeds]) * np.exp(noise[:, 9:].T)
        return self._feasible(
            Pokes(spots, pokes.first + noise[:, 3:6], pokes.last + noise[:, 6:9], lengths, speeds)
        )

    def _feasible(self, pokes: Pokes) -> Pokes:
        speeds = np.minimum(pokes.speeds, 0.95 * self.table.finger.speed)
        first, last = (unit(direction * self._mobile) for direction in (pokes.first, pokes.last))
        return Pokes(pokes.spots, first, last, np.minimum(pokes.lengths, 0.7 * LONGEST * speeds), speeds)

    def paths(self, pokes: Pokes, dt: float) -> np.ndarray:
        """(N, T + 1, 3): straight in to the touch, along the curve, and back out."""
        finger, times = self.table.finger, dt * np.arange(round((LONGEST + SETTLING) / dt))
        ramp = 0.6 * finger.acceleration
        approach = 2 * np.sqrt(finger.standoff / ramp)
        ends = approach + (pokes.lengths / pokes.speeds + pokes.speeds / ramp)[:, None]

        def trapezoid(start: Any, end: Any, speed: Any) -> np.ndarray:
            return np.clip(ramp * np.minimum(times - start, end - times), 0, speed)[..., None]

        along = ((times - approach) / (ends - approach)).clip(0, 1)[..., None]
        curve = unit(pokes.first[:, None] * (1 - along) + pokes.last[:, None] * along)
        inward = -self.normals[pokes.spots, None] * self._mobile
        out = np.column_stack([-pokes.last[:, :2], np.maximum(-pokes.last[:, 2], 0.3)]) * self._mobile
        velocities = (
            inward * trapezoid(0, 0.9 * approach, finger.speed)
            + curve * trapezoid(approach, ends, pokes.speeds[:, None])
            + unit(out)[:, None] * trapezoid(ends, ends + _RETREAT, finger.speed)
        )
        travel = dt * np.cumsum(np.pad(velocities, ((0, 0), (1, 0), (0, 0))), axis=1)
        return (self.entries[pokes.spots, None] + travel).clip(self._low, finger.high)

    def roll(self, rng: np.random.Generator, pokes: Pokes) -> np.ndarray:
        """(BATCH, ROWS, frames, bodies, 13). Each row lands a little off, as a real poke does."""
        batch, finger = self._batch, self.table.finger
        start = np.tile(self.state, (BATCH, ROWS, 1, 1))
        error = 0.25 * finger.standoff * unit(rng.normal(size=3)) * self._mobile
        start[:, :, finger.index, :3] = self.entries[pokes.spots, None] + np.outer([0, 1, -1], error)
        controls = np.zeros(batch.controls.shape, np.float32)
        paths = self.paths(pokes, _STEP)
        controls[..., finger.controls] = np.diff(paths, axis=1)[..., finger.axes] / _STEP
        particles = download(self._parameters)
        upload(batch.start, start.reshape(batch.start.shape))
        upload(batch.controls, controls)
        upload(batch.parameters, particles[[0, *rng.choice(len(particles), ROWS - 1)]])
        batch.forward()
        self.steps_taken += batch.size * batch.steps
        states = np.nan_to_num(download(batch.states).astype(float), nan=1e3)
        return states.reshape(BATCH, ROWS, -1, *self.state.shape)


def _surface(shapes: Any) -> tuple[np.ndarray, np.ndarray]:
    """Points spread evenly over some shapes, and the normal at each."""
    rng = np.random.default_rng(0)
    mesh = joined(Mesh(*tessellate(shape)) for shape in shapes)
    corners, normals = mesh.vertices[mesh.triangles], mesh.area_vectors
    areas = np.linalg.norm(normals, axis=1)
    faces = rng.choice(len(areas), _SPOTS, p=areas / areas.sum())
    return np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), _SPOTS), corners[faces]), unit(normals[faces])
