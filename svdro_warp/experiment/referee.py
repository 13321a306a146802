"""Judges the true states of a batch of worlds against their task."""

from dataclasses import dataclass

import numpy as np

from svdro_warp.experiment.plants.faults import ARM_COLLISION, DIVERGED, DRIVE_LIMIT
from svdro_warp.experiment.steps import steps_in
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import goal_errors, has_failed

RUNNING = ""
REACHED = "reached"
TIME_LIMIT = "time_limit"
INTERRUPTED = "interrupted"
# Why a planner may give up.
IMPOSSIBLE = {
    "out_of_reach": "The object or its goal is out of the tool's reach",
    "too_heavy": "The object does not move under the drive's force",
    "no_way_through": "There is no way through to the goal",
    "on_another_side": "The object could not be turned onto the side that its goal asks for",
    "too_risky": "No way to the goal is within the accepted risk",
}
NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Verdict:
    """One window of T control steps in each world."""

    goal_index: np.ndarray  # (worlds,), the goal that was pursued
    position_error: np.ndarray  # (worlds, T)
    angle_error: np.ndarray  # (worlds, T)
    steps: np.ndarray  # (worlds,), fewer than T where the trial ended within the window
    arrived: np.ndarray  # (worlds,), whether the goal has now held for long enough


class Referee:
    """Checks goals and failures at every control step. The next goal starts with the next window.

    In a repeating task, each `goal_time_limit` that passes without arriving counts as one miss, and a late
    arrival moves the task on but earns no credit. A failure is a miss; the attempt that time cuts off is not.
    """

    def __init__(self, scene: Scene, worlds: int) -> None:
        if scene.task is None:
            raise scene.error("task", "there is none to run. Add one, with at least one goal.")
        self.task = task = scene.task
        faults = (ARM_COLLISION, DRIVE_LIMIT) if scene.driven else ()
        for name in task.failures:
            if name in (RUNNING, REACHED, TIME_LIMIT, INTERRUPTED, DIVERGED, *faults):
                raise scene.error(
                    f"task.failures.{name}", f"'{name}' is another outcome of a trial. Rename it."
                )
        self._scene, self._names = scene, scene.body_names
        self._hold = steps_in(task.hold, scene.dt)
        self._limit = max(steps_in(task.time_limit, scene.dt), 1)
        patience = task.goal_time_limit if task.repeat else None
        self._patience = NEVER if patience is None else max(steps_in(patience, scene.dt), 1)
        self._ends_on_arrival = not task.repeat
        self.outcome = np.full(worlds, RUNNING, dtype=object)
        self.last_errors = np.full((worlds, 2), np.nan)  # of position and of angle
        self._counters = np.zeros((7, worlds), dtype=np.int64)
        self.step, self.arrivals, self.reached, self.arrival_step = self._counters[:4]
        self._missed, self._goal_start, self._last_outside = self._counters[4:]

    def go_on_forever(self) -> None:
        """From now on only a failure ends a trial. Its last goal stays in force once it is reached."""
        self._limit, self._ends_on_arrival = NEVER - 1, False

    def restart(self, world: int) -> None:
        self._counters[:, world] = 0
        self.outcome[world] = RUNNING

    @property
    def goal_index(self) -> np.ndarray:
        """Into `task.stages`."""
        count = len(self.task.stages)
        return self.arrivals % count if self.task.repeat else np.minimum(self.arrivals, count - 1)

    def goals(self, world: int = 0) -> tuple[Goal, ...]:
        """Those that are being pursued."""
        return self.task.stages[self.goal_index[world]]

    def give_up(self, reason: str | None, world: int = 0) -> None:
        """Ends a running trial, if its controller has a reason to."""
        self.outcome[world] = self.outcome[world] or reason or RUNNING

    def hold_anew(self) -> None:
        """The time for which the goals have held so far does not count."""
        self._last_outside[:] = self.step

    @property
    def held_steps(self) -> np.ndarray:
        """For how many steps beyond `task.hold` the current goal has held; zero or less if it has not."""
        return self.step - self._last_outside - self._hold

    @property
    def succeeded(self) -> np.ndarray:
        if self.task.repeat:
            return (self.outcome == TIME_LIMIT) & (self.reached > 0)
        return self.outcome == REACHED

    def attempted(self, world: int) -> int:
        """Goals that were reached or missed."""
        if not self.task.repeat:
            return int(self.goal_index[world]) + 1
        overdue = (self.step[world] - self._goal_start[world]) // self._patience
        failed = self.outcome[world] not in (RUNNING, TIME_LIMIT)
        return int(self.reached[world] + self._missed[world] + overdue + failed)

    def errors(self, states: np.ndarray, rotations: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        """`goal_errors` of (worlds, T, bodies, 13) states, each world against the worst of its goals."""
        rotations = rotation_matrix(states[..., 3:7]) if rotations is None else rotations
        current = self.goal_index
        distance, angle, holds = (np.empty(states.shape[:2], kind) for kind in (float, float, bool))
        for index in set(current.tolist()):
            rows, goals = current == index, self.task.stages[index]
            found = np.array(
                [goal_errors(goal, self._scene, states[rows], rotations[rows]) for goal in goals]
            )
            (distance[rows], angle[rows]), holds[rows] = found[:, :2].max(axis=0), found[:, 2].all(axis=0)
        return distance, angle, holds

    def judge(self, states: np.ndarray) -> Verdict:
        """Advances every world by the (worlds, T, bodies, 13) states that followed its last."""
        rotations = rotation_matrix(states[..., 3:7])
        distance, angle, holds = self.errors(states, rotations)
        steps = self.step[:, None] + np.arange(1, states.shape[1] + 1)
        last_outside = np.maximum.accumulate(np.where(holds, self._last_outside[:, None], steps), axis=1)
        arrival = np.where(steps - last_outside > self._hold, steps, NEVER).min(axis=1)

        # On a tie, the first of these decides: a failure spoils an arrival, which beats the clock.
        endings = [
            (name, np.where(has_failed(failure, self._names, states, rotations), steps, NEVER).min(axis=1))
            for name, failure in self.task.failures.items()
        ]
        arrived = (arrival <= self._limit) & ~self._all_reached
        for _, failure_step in endings:
            arrived &= arrival < failure_step
        goal_index = self.goal_index
        if self._ends_on_arrival:
            endings.append((REACHED, np.where(goal_index == len(self.task.stages) - 1, arrival, NEVER)))
        endings.append((TIME_LIMIT, np.full_like(arrival, self._limit)))
        ending_steps = np.array([step for _, step in endings])
        end = ending_steps.min(axis=0)
        for world in np.flatnonzero(end <= steps[:, -1]):
            self.outcome[world] = endings[ending_steps[:, world].argmin()][0]

        taken = np.minimum(end, steps[:, -1]) - self.step
        self.step += taken
        self.last_errors = np.stack([distance, angle], axis=-1)[np.arange(len(taken)), taken - 1]
        self._last_outside[:] = last_outside[:, -1]
        for world in np.flatnonzero(arrived):
            self._arrive(world, arrival[world])
        return Verdict(goal_index, distance, angle, taken, arrived)

    def review(self, states: np.ndarray, doubted: bool = False) -> None:
        """Takes back a success that later (worlds, bodies, 13) states belie. A lost goal is pursued again."""
        rotations = rotation_matrix(states[..., 3:7])
        distance, angle, holds = (x[:, 0] for x in self.errors(states[:, None], rotations[:, None]))
        arrived = self.outcome == REACHED
        for name, failure in self.task.failures.items():
            self.outcome[self.succeeded & has_failed(failure, self._names, states, rotations)] = name
        left = (self.outcome == REACHED) & (doubted | ~holds)
        self.outcome[left], self._last_outside[left] = RUNNING, self.step[left]
        self.arrivals[left] -= 1
        self.reached[arrived & ~self.succeeded] -= 1
        self.last_errors = np.stack([distance, angle], axis=-1)

    @property
    def _all_reached(self) -> np.ndarray:
        return (self.arrivals >= len(self.task.stages)) & (not self.task.repeat)

    def _arrive(self, world: int | np.integer, step: int) -> None:
        overdue = (step - self._goal_start[world] - 1) // self._patience
        self._missed[world] += overdue
        self.reached[world] += overdue == 0
        self.arrivals[world] += 1
        self.arrival_step[world] = step
        if not self._all_reached[world]:
            self._goal_start[world] = self._last_outside[world] = self.step[world]
