"""The `Proposer` for fingers that push objects about a table."""

import numpy as np
import warp as wp

from svdro_warp.control.proposers import Situation
from svdro_warp.control.pushing.agenda import Agenda
from svdro_warp.control.pushing.poker import Poker
from svdro_warp.control.pushing.pokes import PokeModel
from svdro_warp.control.pushing.pusher import Pusher
from svdro_warp.control.pushing.search import Search, load_kernels
from svdro_warp.control.pushing.strokes import StrokeModel
from svdro_warp.control.pushing.tabletop import ON_ANOTHER_SIDE, Tabletop
from svdro_warp.control.pushing.travel import Passage, back_off, keep_apart, resampled, straight_to
from svdro_warp.physics.launches import download, upload

PACES = np.array([1.0, 0.7, 0.45, 0.25, 0.0])  # the shares of its speed at which a move is offered
LEANING = 0.03  # rad by which the tilt of a body at rest must change, to count


class Strokes:
    """Offers the next piece of the quickest chain of strokes that it finds, at several paces.

    Each window does a fixed amount of work, so the search never holds the robot up.
    """

    def __init__(self, situation: Situation, seed: int) -> None:
        self._situation, self._seed = situation, seed
        self._scene = scene = situation.scene
        self._table, self._risk = Tabletop(scene, situation.parameters), situation.risk
        latency = max(scene.sensor.noise_of(name).latency for name in scene.body_names)
        self._lag = latency + scene.sensor.delay + scene.controller.window * scene.dt
        items = self._table.items
        models = {k: StrokeModel(self._table, item) for k, item in items.items() if item.waist is not None}
        for model in models.values():
            while not model.is_ready:
                model.prepare()
        self._as_loaded = dict(items), models
        self._poke_models: dict[int, PokeModel] = {}
        load_kernels(self._risk, len(situation.parameters))
        self.reset()
        assert scene.task is not None
        for stage in scene.task.stages:  # so that no plan waits for what can be built now
            self._agenda.set_goals(stage)
            for index in self._agenda.to_poke():
                self._poke_model_of(index)
        self.reset()

    def _poke_model_of(self, index: int) -> PokeModel:
        if index not in self._poke_models:
            self._poke_models[index] = PokeModel(self._table, index)
        return self._poke_models[index]

    def reset(self) -> None:
        items, models = self._as_loaded
        self._table.items, self._models = dict(items), dict(models)
        self._table.immovable.clear()
        self._table.leans.clear()
        for model in models.values():
            model.reset()
        self._rng = np.random.default_rng([self._seed, *b"pushing"])
        self._time, self.steps_taken = -1.0, 0
        self._agenda = Agenda(self._table, self._situation.cost)
        self._pusher: Pusher | None = None
        self._poker: Poker | None = None
        self._askew: dict[int, tuple[float, np.ndarray]] = {}  # since when, and at what pose
        self.impossible: str | None = None

    def propose(self, plan: wp.array, candidates: wp.array) -> np.ndarray | None:
        now = self._situation
        if now.time != self._time:
            self._time = now.time
            self._velocities = self._look_ahead()
        if not (self._pusher or self._poker or self._agenda.unsettled()) and self._agenda.has_other_goals:
            return None
        paces = np.resize(PACES, len(candidates))
        plans = np.tile(download(plan), (len(paces), 1, 1))
        for finger, wanted in zip(self._table.fingers, self._velocities, strict=True):
            stoppable = finger.acceleration * (now.knot_times[-1] - now.knot_times)[:, None]
            speeds = np.maximum(np.linalg.norm(wanted, axis=1, keepdims=True), 1e-9)
            velocities = wanted[:, finger.axes] * np.minimum(stoppable / speeds, 1.0)
            plans[..., finger.controls] = np.multiply.outer(paces, velocities / finger.speed)
        upload(candidates, plans)
        choice = self._pusher and self._pusher.choice
        return (choice.cost if choice else 0.0) + (1 - paces) * now.knot_times[-1]

    def _look_ahead(self) -> np.ndarray:
        """(fingers, knots, 3): their velocities, were they to keep their full pace."""
        now, table, dt = self._situation, self._table, self._scene.dt
        table.see(now.state.copy())
        has_begun = (self._poker and self._poker.has_begun) or (self._pusher and self._pusher.choice)
        if self._agenda.set_goals(now.goals, may_change=not has_begun) and self.impossible:
            self.impossible = self._poker = None
            table.immovable.clear()
            self._start_afresh()
        if self._poker is None:
            self._notice_changes()
        elif goal := self._agenda.goals.get(self._poker.model.index):
            self._poker.aim_at(goal)
        if self._pusher is None and not (self._poker and self._poker.busy):
            self._choose_poker()
        mover = self._poker or self._pusher
        self.impossible = mover.failure if mover else self._agenda.impossible
        set_point, window = table.state[table.finger.index], self._scene.controller.window
        steps = max(
            round((now.knot_times[-1] - table.finger.speed / table.finger.acceleration) / dt), 2 * window
        )
        if self._poker is not None:
            commands = self._poker.commands(download(now.start)[0], now.time, steps)
        else:
            commands = np.zeros((len(table.fingers), steps, 3))
            for k in range(1, len(commands)):
                other = table.fingers[k]
                commands[k] = straight_to(
                    other, table.standing_by(other) - table.state[other.index, :3], steps, dt
                )
            if self._pusher is None:
                self._think()
                commands[0] = self._idle(set_point, steps)
            else:
                commands[0] = self._pusher.commands(set_point, now.time, steps)
        keep_apart(table, commands)
        models: list[StrokeModel | PokeModel] = [*self._models.values(), *self._poke_models.values()]
        self.steps_taken = sum(model.steps_taken for model in models)
        for model in models:
            model.steps_taken = 0
        velocities = table.state[[finger.index for finger in table.fingers], None, 7:10]
        return resampled(np.hstack([velocities, commands]), now.knot_times / dt)

    def _start_afresh(self) -> None:
        self._pusher = None
        self._agenda.forget()

    def _choose_poker(self) -> None:
        """Pokes come first: they put an object on the side on which strokes then place it."""
        table, agenda, poker = self._table, self._agenda, self._poker
        waiting = agenda.to_poke()
        if poker is not None:
            index = poker.model.index
            if index in waiting and poker.prospects.place == (index in agenda.poked):
                return
            self._poker = None
            if index in self._models and self._models[index].item is not table.items[index]:
                self._lay_anew(index)
        if waiting:
            index = waiting[0]
            self._start_afresh()
            model, place = self._poke_model_of(index), index in agenda.poked
            self._poker = Poker(model, agenda.goals[index], self._rng, self._lag, place=place)

    def _lay_anew(self, index: int) -> None:
        self._table.lay_anew(index)
        if self._table.items[index].waist is not None:
            self._models[index] = StrokeModel(self._table, self._table.items[index])
        self._agenda.review()

    def _notice_changes(self) -> None:
        table, pusher = self._table, self._pusher
        for index in self._models:
            if self._has_come_to_rest_askew(index):
                table.leans[index] = table.poses[index][3]
                if table.leans[index] > ON_ANOTHER_SIDE:
                    self._lay_anew(index)
                self._start_afresh()
                return
        if pusher is not None:
            # A goal that keeps moving a little must not interrupt every stroke.
            change = self._agenda.change()
            outdated = change > 0.5 or (change > 0 and pusher.strokes_made and pusher.steering is None)
            if pusher.failure and self.impossible is None:
                outdated = outdated or self._agenda.has_remedy(pusher.search.route, pusher.failure)
            if pusher.stumped:
                self._agenda.hemmed_in = pusher.search.route.item.index
            if outdated or pusher.finished or pusher.search.route.is_stale():
                self._start_afresh()

    def _has_come_to_rest_askew(self, index: int) -> bool:
        """Whether an object lies still at a new tilt, or has long, if the finger may hold it there."""
        table, pose = self._table, self._table.poses[index]
        item, finger = table.items[index], table.finger
        since, before = self._askew.pop(index, (self._time, pose))
        if (
            abs(pose[3] - table.leans.get(index, 0.0)) < LEANING
            or abs(pose[3] - before[3]) > ON_ANOTHER_SIDE / 3
        ):
            return False
        x, y, z = table.state[finger.index, :3]
        held = z < finger.height_over(item.top) and item.distance(pose, complex(x, y)) < finger.radius
        self._askew[index] = since, before
        return self._time - since > (4.0 if held else 0.5)

    def _think(self) -> None:
        if model := next((model for model in self._models.values() if not model.is_ready), None):
            model.prepare()
        elif (route := self._agenda.think()) is not None:
            search = Search(self._models[route.item.index], route, self._risk)
            self._pusher = Pusher(search, self._rng, self._scene.dt, self._scene.controller.window, self._lag)

    def _idle(self, set_point: np.ndarray, steps: int) -> np.ndarray:
        """Stand clear; or go to the finger's own goal, if it has one and nothing is left to push."""
        table, goal = self._table, self._agenda.goals.get(self._table.finger.index)
        if goal is None or self._agenda.unsettled():
            return back_off(table, steps)
        x, y, z = table.place_of(goal) - goal.point
        passage = Passage(table, set_point[:3], z if len(goal.position) == 3 else set_point[2])
        return passage.commands(set_point, complex(x, y), steps, self._scene.dt)
