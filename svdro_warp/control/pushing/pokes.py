"""Pokes, and what the engine says that they do.

In a poke, each finger follows a curve in space from a point of a body's surface, all at once. That does what
a level stroke cannot: it turns an object over, moves a joint, pushes with several fingers, or strikes.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from svdro_warp.control.pushing.doubts import Doubts
from svdro_warp.control.pushing.footprints import corners_of
from svdro_warp.control.pushing.strokes import batch_of
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.physics import Simulator
from svdro_warp.physics.launches import download, upload
from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.hulls import convex_hull
from svdro_warp.scene.geometry.meshes import Mesh, joined
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.model import Shape

LONGEST, SETTLING = 1.7, 0.6  # s that a poke may last, and for which its rollout then goes on
ROLLOUTS = 192  # in a window
KNOT, FRAME = 0.02, 0.1  # s between a poke's velocities, and between the states that are kept
UNUSED = -1  # the spot of a finger that stands by
UP = np.array([0.0, 0.0, 1.0])
_TIMES = KNOT * np.arange(round((LONGEST + SETTLING) / KNOT) + 1, dtype=np.float32)
_SWEEPS, _SPOTS = 4, 1000
TOP = 0.7  # the least z of the normal of a top
_PRESS = 1.6  # times as far as to a side, a finger goes in to a top, so that it grips before it drags


@dataclass
class Pokes:
    spots: np.ndarray  # (N, fingers): indices of the model's points on the surface
    first: np.ndarray  # (N, fingers, 3): the direction in which each begins, and the one in which it ends
    last: np.ndarray
    lengths: np.ndarray  # (N, fingers), past the first touch
    speeds: np.ndarray  # (N,), of the finger that goes farthest
    braking: np.ndarray  # (N,): the share of the acceleration with which it ends

    def __len__(self) -> int:
        return len(self.spots)

    def __getitem__(self, chosen: Any) -> "Pokes":
        return Pokes(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: "Pokes") -> "Pokes":
        return Pokes(*(np.concatenate([getattr(x, f.name) for x in (self, other)]) for f in fields(self)))


class PokeModel:
    """Pokes at one body, in the whole scene.

    Attributes:
        size: the radius of the body.
        tipping: whether the body is to be turned over, or rolls.
        state: from which pokes begin.
        free: for each finger, the spots that it can come down beside.
    """

    def __init__(self, table: Tabletop, index: int) -> None:
        self.table, self.index, self.steps_taken, self.tipping = table, index, 0, False
        scene, device, fingers = table.scene, table.parameters.device, table.fingers
        body, self.tools = scene.bodies[index], [finger.index for finger in fingers]
        self.spots, self._normals = _surface(body.shapes)
        self.size = float(np.linalg.norm(np.ptp(self.spots, axis=0)) / 2)
        self._planes = [
            (item.index, _planes(shape))
            for item in table.solids
            for shape in scene.bodies[item.index].shapes
            if item.index not in self.tools
        ]
        self._mobile = np.array([np.isin(range(3), finger.axes) for finger in fingers])
        self._stiff = np.outer([np.isinf(finger.force) for finger in fingers], UP) > 0
        self._low = np.array([np.maximum(x.low, [-np.inf, -np.inf, table.floor + x.below]) for x in fingers])
        self._high = np.array([finger.high for finger in fingers])
        self.speed = min(finger.speed for finger in fingers)
        self._ramp = 0.6 * min(finger.acceleration for finger in fingers)
        self._approach = 2 * np.sqrt(table.finger.standoff / self._ramp)  # s
        self.retreat = 1.4 * self._approach

        self.doubts = Doubts(scene, body.name, self.tools)
        # With longer steps, a body that is pressed on an edge stays up where a real one would fall aside.
        step = 0.005 if ("roll" in body.free and not body.joint) or self.speed > 15 * self.size else 0.01
        self._simulator = Simulator(replace(scene, dt=step, iterations=_SWEEPS), device)
        timing = {"keep_every": round(FRAME / step), "span": round(_TIMES[-1] / step) + 1}
        self._batch, self._alone = (
            batch_of(self._simulator, self.doubts.names, n, len(_TIMES), **timing) for n in (ROLLOUTS, 1)
        )
        for batch in self._batch, self._alone:
            upload(batch.start, scene.initial_state())
            upload(batch.parameters, self.doubts.stated)
            batch.forward()  # which loads its kernel

    def set_rows(self, thetas: np.ndarray, rng: np.random.Generator) -> None:
        """Take (ROWS, names) parameter sets, and choose how far off each row's fingers land."""
        self._thetas = thetas
        one, two, three = 0.25 * self.table.finger.standoff * np.linalg.qr(rng.normal(size=(3, 3)))[0]
        self._errors = np.array([0 * one, one, -one, two, -two, three])[:, None] * self._mobile

    def coasted(self, seconds: float) -> np.ndarray:
        """(bodies, 13): where the bodies will be, if no finger touches them."""
        state, batch = self.table.state.copy(), self._alone
        state[self.tools, 7:] = 0.0
        if seconds >= FRAME / 2:
            upload(batch.start, state + np.outer(np.isin(range(len(state)), self.tools), np.eye(13)[2]))
            upload(batch.parameters, self._thetas[0])
            batch.forward()
            loose = [k for k in range(len(state)) if k not in self.tools]
            state[loose] = download(batch.states)[0, round(seconds / FRAME), loose]
        return state

    def begin_from(self, state: np.ndarray) -> None:
        table, body = self.table, self.table.scene.bodies[self.index]
        self.state, rotation = state, np.eye(3) if body.is_ball else rotation_matrix(state[self.index, 3:7])
        self.centre = state[self.index, :3] + rotation @ body.com
        normals = self._normals @ rotation.T
        self.normals = np.vstack([normals, np.zeros(3)])
        self.points = state[self.index, :3] + self.spots @ rotation.T
        self._entries = np.empty((len(self.tools), _SPOTS + 1, 3))
        for entries, finger in zip(self._entries, table.fingers, strict=True):
            entries[:-1] = self.points + (finger.extent(normals) + finger.standoff) * normals
            entries[UNUSED] = table.standing_by(finger)
        self._entries[..., 2] = self._entries[..., 2].clip(self._low[:, 2:], self._high[:, 2:])

    def entries(self, spots: np.ndarray) -> np.ndarray:
        """(..., fingers, 3): where the fingers stand off."""
        return self._entries[np.arange(len(self.tools)), spots]

    def find_free(self) -> None:
        self.free = []
        for entries, finger in zip(self._entries[:, :-1], self.table.fingers, strict=True):
            free = finger.room(entries[:, :2] @ [1, 1j]) > 0
            free &= np.abs(entries[:, 2] - self.points[:, 2]) < finger.radius + 2 * finger.standoff
            free &= np.isfinite(finger.force) | (self.normals[:-1, 2] < TOP)  # or it would crush a top
            heights = np.array([0, 1, 2.5, 5, 9, 14] if 2 in finger.axes else [0]) * finger.radius
            for index, planes in self._planes:
                column = entries[free, None] + np.outer(heights, UP) - self.state[index, :3]
                turn = rotation_matrix(self.state[index, 3:7]).astype(np.float32)
                normals = planes[:, :3] @ turn.T
                gaps = column.astype(np.float32) @ normals.T + (planes[:, 3] - finger.extent(normals)[:, 0])
                free[free] = gaps.max(axis=2).min(axis=1) > finger.margin  # or a little more
            self.free.append(np.flatnonzero(free))

    def rod_touches(self, states: np.ndarray) -> np.ndarray:
        """(..., frames, bodies, 13) -> (...): whether the rod above a finger meets the body."""
        touches = np.zeros(states.shape[:-3], bool)
        body = states[..., : round(LONGEST / FRAME), self.index, :]
        for finger in (finger for finger in self.table.fingers if finger.rod):
            tips = states[..., : body.shape[-2], finger.index, None, :3] - body[..., None, :3]
            rods = (tips + np.outer([2, 4, 7], finger.above * UP)) @ rotation_matrix(body[..., 3:7])
            for planes in (planes for index, planes in self._planes if index == self.index):
                near = np.linalg.norm(rods - self.spots.mean(axis=0), axis=-1) < 1.2 * self.size
                gaps = planes[:, :3] @ rods[near].astype(np.float32).T + planes[:, 3:]
                near[near] = gaps.max(axis=0) < finger.rod
                touches |= near.any(axis=(-2, -1))
        return touches

    def lags(self, paths: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(N, rows, frames, fingers, 3): how far the loads have held each finger back from its path."""
        stride, dt = round(FRAME / KNOT), self._simulator.scene.dt
        wanted = paths[..., :-1:stride] + np.diff(paths)[..., ::stride] * (KNOT - dt) / (2 * KNOT)
        lags = np.moveaxis(wanted, -1, 1)[:, None] - states[..., self.tools, :3]
        return lags - lags[:, :, :1]

    def strains(self, paths: np.ndarray, states: np.ndarray) -> np.ndarray:
        """(N, rows): the greatest load on a finger, as a share of that at which its model yields.

        A load holds the finger back in proportion, until in each step it loses all that its drive can gain.
        """
        lost, dt = np.diff(self.lags(paths, states), axis=2), self._simulator.scene.dt
        most = FRAME * dt * np.array([finger.acceleration for finger in self.table.fingers])
        return (np.linalg.norm(lost, axis=-1) / most).max(axis=(2, 3))

    def feasible(self, spots: np.ndarray, *others: np.ndarray) -> Pokes:
        first, last, lengths, speeds, braking = others
        speeds, time = np.minimum(speeds, 0.98 * self.speed), LONGEST - self._approach - self.retreat
        braking = braking.clip(np.minimum(speeds / (self._ramp * time), 1), 1)
        farthest = speeds * (time - speeds / self._ramp * (1 + 1 / braking) / 2).clip(0.1)
        lengths = (lengths + 1e-4) * (spots != UNUSED)
        lengths *= np.minimum(farthest / lengths.max(axis=1), 1)[:, None]
        # A stiff finger would wedge the body if it sank. If it rose, it would tip what is to slide.
        level = self.table.scene.body_names[self.index] in self.table.supports and not self.tipping
        first, last = (unit(x * self._mobile * ~(self._stiff & (level | (x < 0)))) for x in (first, last))
        return Pokes(spots, first, last, lengths, speeds, braking)

    def _pushing_times(self, pokes: Pokes) -> np.ndarray:
        lengths, slack = pokes.lengths.max(axis=1), (1 + 1 / pokes.braking) / (2 * self._ramp)
        peaks = np.minimum(pokes.speeds, np.sqrt(lengths / slack))
        return lengths / peaks + peaks * slack

    def durations(self, pokes: Pokes) -> np.ndarray:
        return self._approach + self.retreat + self._pushing_times(pokes)

    def paths(self, pokes: Pokes, starts: np.ndarray, elapsed: float = 0.0) -> np.ndarray:
        """(N, fingers, 3, knots + 1) from `starts`: in to the touch, along the curve, and back out."""
        times, begins = _TIMES + np.float32(elapsed), np.float32(self._approach)
        ends = (begins + self._pushing_times(pokes)).astype(np.float32)[:, None]

        def trapezoid(start: Any, end: Any, speed: Any = self.speed, braking: Any = 1.0) -> np.ndarray:
            speeds = np.minimum(self._ramp * np.minimum(times - start, braking * (end - times)), speed)
            return np.maximum(speeds, 0).astype(np.float32).reshape(-1, 1, 1, len(times))

        inward, shares = -self.normals[pokes.spots], pokes.lengths / pokes.lengths.max(axis=1, keepdims=True)
        on_top = (inward[..., 2:] < -TOP) & self.tipping
        inward *= np.where(on_top, _PRESS, 1.0)
        out = -pokes.last * (pokes.spots != UNUSED)[..., None]
        out[..., 2] = np.maximum(out[..., 2], 0.3 * (pokes.spots != UNUSED))
        vectors = inward * self._mobile, pokes.first, pokes.last - pokes.first, unit(out * self._mobile)
        inward, first, bend, out = (x.astype(np.float32)[..., None] for x in vectors)
        curve = first + bend * ((times - begins) / (ends - begins)).clip(0, 1)[:, None, None]
        curve *= shares[..., None, None] / np.sqrt((curve**2).sum(axis=2, keepdims=True) + 1e-9)
        velocities = curve * trapezoid(begins, ends, pokes.speeds[:, None], pokes.braking[:, None])
        velocities += inward * trapezoid(0, 0.9 * begins) + out * trapezoid(ends, ends + self.retreat)
        paths = np.zeros((*velocities.shape[:-1], len(times) + 1), np.float32)
        np.cumsum(KNOT * velocities, axis=-1, out=paths[..., 1:])
        paths += starts[..., None]
        low, high = np.minimum(self._low, starts), np.maximum(self._high, starts)
        low = np.where(on_top * UP, -np.inf, low)  # a finger that presses stays above its path
        return np.clip(paths, low[..., None], high[..., None], out=paths)

    def roll(self, paths: np.ndarray, state: np.ndarray | None = None) -> np.ndarray:
        """(N, rows, frames, bodies, 13), with as many rows as fit. `state` is that of a poke under way."""
        batch, count, rows = self._batch, len(paths), ROLLOUTS // len(paths)
        start = np.tile(self.state if state is None else state, (count, rows, 1, 1))
        if state is None:
            start[:, :, self.tools, :3] = paths[:, None, ..., 0] + self._errors[:rows]
        controls = np.zeros((count, *batch.controls.shape[1:]), np.float32)
        for path, finger in zip(paths.swapaxes(0, 1), self.table.fingers, strict=True):
            controls[..., finger.controls] = np.diff(path[:, finger.axes]).swapaxes(1, 2) / KNOT
        upload(batch.start, start.reshape(batch.start.shape))
        upload(batch.controls, np.repeat(controls, rows, axis=0))
        upload(batch.parameters, np.tile(self._thetas[:rows], (count, 1)))
        batch.forward()
        self.steps_taken += batch.size * batch.steps
        states = download(batch.states)
        return np.where(np.isfinite(states), states, 1e3).reshape(count, rows, *states.shape[1:])


def _planes(shape: Shape) -> np.ndarray:
    """(N, 4): those of its faces, but for any that is nearly parallel to another."""
    planes = convex_hull(corners_of(shape, np.eye(3))).equations.astype(np.float32)
    return planes[np.unique((3 * planes[:, :3]).round().astype(int), axis=0, return_index=True)[1]]


def _surface(shapes: Any) -> tuple[np.ndarray, np.ndarray]:
    """Points spread evenly over some shapes, and the normal at each."""
    rng = np.random.default_rng(0)
    mesh = joined(Mesh(*tessellate(shape)) for shape in shapes)
    corners, normals = mesh.vertices[mesh.triangles], mesh.area_vectors
    areas = np.linalg.norm(normals, axis=1)
    faces = rng.choice(len(areas), _SPOTS, p=areas / areas.sum())
    return np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), _SPOTS), corners[faces]), unit(normals[faces])
