"""The `Planner` for tasks in which one finger pushes objects about a table."""

from collections.abc import Sequence

import numpy as np
import warp as wp

from svdro_warp.control.pushing.agenda import Agenda
from svdro_warp.control.pushing.footprints import as_pairs, to_world
from svdro_warp.control.pushing.pusher import ON_ANOTHER_SIDE, Pusher
from svdro_warp.control.pushing.search import Search, load_kernels
from svdro_warp.control.pushing.strokes import StrokeModel, arc
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.control.pushing.travel import Passage, back_off
from svdro_warp.control.risks import Risk
from svdro_warp.physics.launches import upload
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal

_PATH_POINTS = 15
_SURE_AFTER = 1.0  # s for which a cause must last


class PushPlanner:
    """Thinks in strokes. Each `plan` does a fixed amount of work, so the search never holds the robot up."""

    def __init__(self, scene: Scene, start: wp.array, parameters: wp.array, risk: Risk, seed: int) -> None:
        self._scene, self._parameters, self._risk, self._seed = scene, parameters, risk, seed
        self._table = Tabletop(scene)
        tool = scene.bodies[self._table.finger.index]
        self._axes = ["xyz".index(axis) for axis in tool.free]
        self._controls = [scene.control_names.index(f"{tool.name}.{axis}") for axis in tool.free]
        latency = max(scene.sensor.noise_of(name).latency for name in scene.body_names)
        self._lag = latency + scene.sensor.delay + scene.controller.window * scene.dt
        items = self._table.items
        self._as_loaded = dict(items), {k: self._model_of(k) for k in items if items[k].waist is not None}
        load_kernels(risk, len(parameters))
        self._costs = wp.ones(len(parameters), dtype=float, device=parameters.device)
        self._slopes = wp.zeros(parameters.shape, dtype=float, device=parameters.device)
        self.reset()

    def _model_of(self, index: int) -> StrokeModel:
        return StrokeModel(self._scene, self._table.finger, self._table.items[index], self._parameters)

    def reset(self) -> None:
        items, models = self._as_loaded
        self._table.items, self._models = dict(items), dict(models)
        self._table.immovable.clear()
        for model in models.values():
            model.reset()
        self._costs.fill_(1.0)
        self._rng = np.random.default_rng([self._seed, *b"pushing"])
        self._time, self._slopes_due, self.steps_taken = 0.0, 0.0, 0
        self._agenda = Agenda(self._table)
        self._pusher: Pusher | None = None
        self._askew: dict[int, tuple[float, np.ndarray]] = {}  # since when, and at what pose
        self.impossible: str | None = None
        self._doubted_since: float | None = None
        assert self._scene.task is not None
        self.set_goals(self._scene.task.stages[0])

    def set_goals(self, goals: Sequence[Goal]) -> None:
        before = self._agenda.goals
        self._agenda.set_goals(goals)
        if self._agenda.goals != before and self._doubted_since is not None:
            self.impossible, self._doubted_since = None, None
            self._table.immovable.clear()
            self._start_afresh()

    def _start_afresh(self) -> None:
        self._pusher = None
        self._agenda.forget()

    def advance(self, steps: int) -> None:
        self._time += steps * self._scene.dt

    def plan(self, set_points: np.ndarray) -> np.ndarray:
        table, steps = self._table, 2 * self._scene.controller.window
        table.see(np.array(set_points, dtype=float))
        self._notice_changes()
        self._judge(self._pusher.failure if self._pusher else self._agenda.impossible)
        set_point = table.state[table.finger.index]
        if self._pusher is None:
            self._think()
            velocities = self._idle(set_point, steps)
        else:
            velocities = self._pusher.commands(set_point, self._time, steps)
        self.steps_taken = sum(model.steps_taken for model in self._models.values())
        for model in self._models.values():
            model.steps_taken = 0
        commands = np.zeros((steps, len(self._scene.control_names)))
        commands[:, self._controls] = velocities[:, self._axes]
        return commands

    def _notice_changes(self) -> None:
        table, pusher = self._table, self._pusher
        for index in self._models:
            if self._has_come_to_rest_askew(index):
                table.lay_anew(index)
                if table.items[index].waist is not None:
                    self._models[index] = self._model_of(index)
                self._start_afresh()
                return
        if pusher is not None:
            # A goal that keeps moving a little must not interrupt every stroke.
            change = self._agenda.change()
            outdated = change > 0.5 or (change > 0 and pusher.strokes_made and pusher.steering is None)
            if pusher.failure and self._doubted_since is None:
                outdated = outdated or self._agenda.has_remedy(pusher.search.route, pusher.failure)
            if pusher.stumped:
                self._agenda.hemmed_in = pusher.search.route.item.index
            if outdated or pusher.finished or pusher.search.route.is_stale():
                self._start_afresh()

    def _has_come_to_rest_askew(self, index: int) -> bool:
        """Whether an object lies still on another side, with the finger not holding it there."""
        table, pose = self._table, self._table.poses[index]
        item, finger = table.items[index], table.finger
        since, before = self._askew.pop(index, (self._time, pose))
        if pose[3] < ON_ANOTHER_SIDE or abs(pose[3] - before[3]) > ON_ANOTHER_SIDE / 3:
            return False
        x, y, z = table.state[finger.index, :3]
        if z < finger.height_over(item.top) and item.distance(pose, complex(x, y)) < finger.radius:
            return False
        self._askew[index] = since, before
        return self._time - since > 0.5

    def _think(self) -> None:
        if (route := self._agenda.think()) is not None:
            search = Search(self._models[route.item.index], route, self._risk, self._scene.controller.samples)
            self._pusher = Pusher(search, self._rng, self._scene.dt, self._lag)

    def _idle(self, set_point: np.ndarray, steps: int) -> np.ndarray:
        """Stand clear; or go to the finger's own goal, if it has one and nothing is left to push."""
        table, goal = self._table, self._agenda.goals.get(self._table.finger.index)
        if goal is None or self._agenda.unsettled():
            return back_off(table, set_point, steps, self._scene.dt)
        place = to_world(table.frame(goal.relative_to), complex(*goal.position[:2]))
        place -= complex(*goal.point[:2])
        level = goal.position[2] - goal.point[2] if len(goal.position) == 3 else set_point[2]
        return Passage(table, set_point[:3], level).commands(set_point, place, steps, self._scene.dt)

    def _judge(self, cause: str | None) -> None:
        if cause is None:
            self._doubted_since = None
        elif self._doubted_since is None:
            self._doubted_since = self._time
        sure = self._doubted_since is not None and self._time - self._doubted_since >= _SURE_AFTER
        self.impossible = cause if sure else None

    def cost_slopes(self) -> tuple[wp.array, wp.array]:
        """The time to the goal after the stroke in hand, and its slopes by finite differences.

        The difference spans part of the particles' spread, which smooths over the making and breaking of
        contacts. It is taken again every few cycles.
        """
        pusher = self._pusher
        if pusher is None or pusher.choice is None:
            self._slopes.zero_()
        elif self._time >= self._slopes_due:
            self._slopes_due = self._time + 4.5 * self._scene.controller.window * self._scene.dt
            model, choice = pusher.search.model, pusher.choice
            particles = model.particles().astype(float)
            steps = 0.3 * particles.std(axis=0) + 1e-3 * np.abs(particles[0]) + 1e-9
            varied = particles[:, None] + np.vstack([np.zeros(len(steps)), np.diag(steps)])
            count = varied.shape[0] * varied.shape[1]
            poses = model.poses_after(np.tile(choice.stroke, (count, 1)), varied.reshape(count, len(steps)))
            costs = pusher.search.costs(pusher.pose, poses, choice.frame).reshape(varied.shape[:2])
            slopes = np.zeros(self._slopes.shape)
            slopes[:, model.columns] = (costs[:, 1:] - costs[:, :1]) / steps
            upload(self._costs, costs[:, 0])
            upload(self._slopes, slopes)
        return self._costs, self._slopes

    def predicted_paths(self) -> np.ndarray:
        """(rows, points, bodies, 3): the stroke in hand under each particle."""
        table, pusher = self._table, self._pusher
        paths = np.tile(table.state[:, :3], (len(self._parameters), _PATH_POINTS, 1, 1))
        if pusher is not None and pusher.choice is not None:
            model, choice = pusher.search.model, pusher.choice
            frames = np.linspace(0, choice.frame, _PATH_POINTS).round().astype(int)
            x, y, yaw, _ = choice.outcomes.poses[0, frames].T
            origins = x + 1j * y + np.exp(1j * yaw) * model.item.flat((0, 0, 0))
            paths[:, :, model.item.index, :2] = as_pairs(to_world(pusher.pose, origins))
            finger = to_world(pusher.pose, arc(choice.stroke[None], model.lengths[frames[1:]]))
            paths[:, 1:, table.finger.index, :2] = as_pairs(finger)
            paths[:, 1:, table.finger.index, 2] = model.item.push_height
        return paths
