"""The page of a running trial: it takes snapshots as they come, and draws at its own pace."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from svdro_warp.export import style
from svdro_warp.scene import Scene
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.goals import goal_errors
from svdro_warp.viewer.goal_view import GoalView, kind_of
from svdro_warp.viewer.inputs import Inputs
from svdro_warp.viewer.messages import AT_THE_GOAL, Request, Snapshot
from svdro_warp.viewer.panel import Panel
from svdro_warp.viewer.plots import History, Plots
from svdro_warp.viewer.scene_view import SceneView
from svdro_warp.viewer.server import Server
from svdro_warp.viewer.text import add_caption, caption, heading, task_sentence

FRAME_SECONDS = 1 / 30
PLOT_SECONDS = 0.25  # between two updates of the plots and the panel
_HISTORY_SECONDS = 15.0
_LONGEST_HISTORY = 5000  # plans
_PACE_SECONDS = 2.0  # over which the speed is measured


class LivePage:
    """With nowhere to `send` requests, it has no controls. It draws nothing while nobody watches."""

    def __init__(self, server: Server, scene: Scene, send: Callable[[Request], None] | None) -> None:
        self._server, self._scene = server, scene
        self._inputs = None if send is None else Inputs(send)
        server.gui.set_panel_label(scene.name)
        self._status = server.gui.add_html(heading("Loading…") + caption("The first run compiles kernels."))
        self._view = SceneView(server, scene)
        add_caption(server.gui, self._view.note)
        if send is None:
            add_caption(server.gui, "This page only watches. It cannot move or stop the robot.")
        self._plots = Plots(server.gui, list(scene.uncertain), self._view.legend)
        self._panel: Panel | None = None
        self._goals: dict[tuple, GoalView] = {}
        self._history: deque[tuple] = deque(maxlen=_LONGEST_HISTORY)
        self._clock: deque[tuple[float, float]] = deque(maxlen=_LONGEST_HISTORY)  # wall and simulated time
        self._latest: Snapshot | None = None
        self._drawn: Snapshot | None = None
        self._plotted: Snapshot | None = None
        self._drawn_step = 0
        self._next_frame = self._next_plot = 0.0

    def seconds_to_next_frame(self) -> float:
        return max(self._next_frame - time.monotonic(), 0.0)

    def take(self, snapshot: Snapshot) -> None:
        self._latest, now = snapshot, time.monotonic()
        if self._history and snapshot.time < self._history[-1][0]:
            self._history.clear()
            self._clock.clear()
        if self._history and snapshot.time == self._history[-1][0]:
            self._history.pop()
        else:
            self._clock.append((now, snapshot.time))
        if snapshot.plan_seconds is not None:
            self._history.append(self._row(snapshot))
        while self._history and self._history[0][0] < snapshot.time - _HISTORY_SECONDS:
            self._history.popleft()

    def draw(self) -> None:
        """Does nothing until the next frame is due."""
        now, snapshot = time.monotonic(), self._latest
        if now < self._next_frame:
            return
        self._next_frame = now + FRAME_SECONDS
        if snapshot is None or not self._server.is_watched:
            return
        if self._panel is None and self._inputs is not None and snapshot.panel is not None:
            self._panel = Panel(self._server, self._view, self._scene, snapshot, self._inputs)
            self._inputs.ask("set_paused", False)  # the first visitor sees the trial from its start
        with self._server.atomic():
            self._draw_scene(snapshot, now)
            if now >= self._next_plot:
                self._next_plot = now + PLOT_SECONDS
                self._draw_panels(snapshot, now)

    def _draw_scene(self, snapshot: Snapshot, now: float) -> None:
        """A window's states are played one after another, so slow motion is smooth too."""
        speed, last = snapshot.panel.speed if snapshot.panel else 1.0, len(snapshot.states) - 1
        step = int(min(last, max(now - self._clock[-1][0], 1e-6) * speed / self._scene.dt))
        if snapshot is not self._drawn:
            self._view.show_plan(snapshot)
            self._show_goals(snapshot)
        elif step == self._drawn_step:
            return
        self._drawn, self._drawn_step = snapshot, step
        joints = snapshot.joint_positions
        self._view.show_state(
            snapshot.states[step], None if joints is None else joints[min(step, len(joints) - 1)]
        )
        if self._panel is not None:
            self._panel.objects.show(snapshot.states[step])

    def _show_goals(self, snapshot: Snapshot) -> None:
        goals = {kind_of(goal): goal for goal in snapshot.goals}
        for kind, goal in goals.items():
            if kind not in self._goals:
                view = GoalView(self._server.scene, self._view, self._scene, goal, len(self._goals))
                self._goals[kind] = view
                if self._panel is not None and self._inputs is not None:
                    with self._panel.goals:
                        view.add_controls(self._server.gui, self._inputs)
        for kind, view in self._goals.items():
            view.show(goals.get(kind))

    def _draw_panels(self, snapshot: Snapshot, now: float) -> None:
        self._status.content = self._status_of(snapshot, now)
        if self._panel is not None and snapshot.panel is not None:
            self._panel.show(snapshot.panel)
            self._show_goals(snapshot)  # an input that was held may have been let go
        if snapshot is not self._plotted:
            self._plotted = snapshot
            self._plots.show(
                History(*map(np.array, zip(*self._history, strict=True))) if self._history else None
            )

    def _status_of(self, snapshot: Snapshot, now: float) -> str:
        while len(self._clock) > 1 and self._clock[0][0] < now - _PACE_SECONDS:
            self._clock.popleft()
        seconds, simulated = np.subtract(self._clock[-1], self._clock[0])
        panel, status, has_failed = snapshot.panel, snapshot.status, snapshot.status.startswith("Failed")
        facts = [f"{snapshot.time:.2f} s"]
        if panel is not None and has_failed:
            facts.append("press Reset to start again")
        elif panel is not None and panel.paused:
            status = "Paused" if status == "Running" else f"Paused · {status.removeprefix('Running ')}"
        elif seconds > _PACE_SECONDS / 2:
            facts.append(f"{simulated / seconds:.1f} times real time")
        color = style.RED if has_failed else style.GREEN if snapshot.status == AT_THE_GOAL else "inherit"
        message = caption(panel.message if panel else "", style.BLUE)
        task = caption(task_sentence(self._scene, snapshot.goals), style.INK)
        return heading(status, color) + caption(" · ".join(facts)) + task + message

    def _row(self, snapshot: Snapshot) -> tuple:
        """Of a `History`."""
        state = snapshot.states[-1]
        rotations = rotation_matrix(state[:, 3:7])
        distance = max(
            (goal_errors(goal, self._scene, state, rotations)[0] for goal in snapshot.goals), default=0.0
        )
        truth = [snapshot.panel.truth[name] if snapshot.panel else math.nan for name in self._scene.uncertain]
        chance = math.nan if snapshot.failure_chance is None else snapshot.failure_chance
        return snapshot.time, distance, chance, snapshot.plan_seconds, snapshot.particles, truth
