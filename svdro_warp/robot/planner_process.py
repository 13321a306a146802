"""The controller in a process of its own, where neither a slow plan nor a crash can touch the loop."""

import gc
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from svdro_warp.control import Controller
from svdro_warp.control.motion import Motion
from svdro_warp.robot.child_process import ChildProcess
from svdro_warp.robot.drivers.protocol import Sighting
from svdro_warp.robot.safety import PLANNER_CRASHED, Stop
from svdro_warp.scene.format.sections import Goal


@dataclass(frozen=True)
class Request:
    """All that is new since the last plan."""

    start: float
    sightings: Sequence[Sighting]
    goals: Sequence[Goal]
    withdrawn: bool = False  # whether the last motion was not taken


@dataclass(frozen=True)
class Answer:
    """A motion, and the controller's view when it planned it."""

    motion: Motion | None  # None only before the first request
    state: np.ndarray  # (bodies, 13), estimated for the motion's start
    particles: np.ndarray
    predicted_paths: np.ndarray
    failure_chance: float | None
    impossible: str | None
    steps_by_use: dict[str, int]
    seconds: float  # of the wall clock


def answer(controller: Controller, request: Request | None) -> Answer:
    started, motion = time.perf_counter(), None
    if request is not None:
        if request.withdrawn:
            controller.withdraw_motion()
        for sighting in request.sightings:
            controller.observe(*sighting)
        for goal in request.goals:
            controller.set_goal(goal)
        motion = controller.plan_motion(request.start)
    seconds = time.perf_counter() - started
    return Answer(
        motion,
        controller.state,
        controller.particles,
        controller.predicted_paths,
        controller.failure_chance,
        controller.impossible,
        controller.rollout_steps_by_use,
        seconds,
    )


class PlannerProcess(ChildProcess):
    """Takes one request at a time. `make_controller` is pickled, and called there."""

    def __init__(self, make_controller: Callable[[], Controller]) -> None:
        super().__init__(_serve, make_controller)
        self._first: Answer | None = None

    def ready(self) -> Answer:
        """Waits for the controller to be built, and raises whatever that raised."""
        self._first = self._first or self.receive(wait=True)
        return self._first

    def ask(self, request: Request) -> None:
        self.send(request)

    def poll(self) -> Answer | None:
        try:
            return self.receive(wait=False)
        except Exception as error:
            raise Stop(PLANNER_CRASHED, f"the planner crashed ({type(error).__name__}: {error})") from error


def _serve(pipe: Connection, make_controller: Callable[[], Controller]) -> None:
    controller = make_controller()
    gc.freeze()  # a full collection of what is loaded takes several windows
    pipe.send(answer(controller, None))
    while True:
        pipe.send(answer(controller, pipe.recv()))
