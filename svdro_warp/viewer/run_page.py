"""The page of a stored run, with a timeline."""

import time
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np
import viser

from svdro_warp.export import style
from svdro_warp.export.meshes import box_corners
from svdro_warp.export.poses import to_world
from svdro_warp.viewer.drawing import add_lines, add_mesh, mesh_arrays, place, segments, set_stage, srgb
from svdro_warp.viewer.live_page import FRAME_SECONDS, PLOT_SECONDS
from svdro_warp.viewer.panel import SPEEDS
from svdro_warp.viewer.plots import History, Plots
from svdro_warp.viewer.scene_view import LEGEND
from svdro_warp.viewer.server import Server
from svdro_warp.viewer.stored_run import Part, StoredRun
from svdro_warp.viewer.text import caption, heading

_WIDEST_BODY = 4.0  # m: a wider mesh is a plane, which the camera need not hold
_CAMERA_SAMPLES = 20


class RunPage:
    """`verdict` is a sentence on how the run ended."""

    def __init__(self, server: Server, run: StoredRun, verdict: str) -> None:
        self._server, self._run, summary = server, run, run.summary
        self._times = run.trajectory.times
        self._duration = float(self._times[-1])
        gui = server.gui
        gui.set_panel_label(summary.scene)
        gui.add_html(
            heading(f"{summary.method} · seed {summary.seed} · {summary.plant} plant")
            + caption(verdict, style.GREEN if summary.success else style.RED)
        )
        step = round(float(self._times[1] - self._times[0]), 9)
        self._timeline: Any = gui.add_slider("Time (s)", 0.0, round(self._duration, 9), step, 0.0)
        self._transport = gui.add_button_group("Run", ["Pause", "Step", "Reset"])
        self._speed = gui.add_dropdown("Speed", list(SPEEDS), initial_value="Real time")
        self._repeat = gui.add_checkbox("Repeat", True)
        self._timeline.on_update(self._scrubbed)
        self._transport.on_click(self._transport_clicked)
        self._plots = Plots(gui, run.parameter_names, LEGEND)
        self._nodes: list[Any] = [self._add(f"/parts/{index}", part) for index, part in enumerate(run.parts)]
        set_stage(server, self._action(), run.floor_height)
        self._time, self._is_playing = 0.0, True
        self._show_scene(0.0)

    def serve(self) -> NoReturn:
        """Play until Ctrl-C. The clock stands still while nobody watches."""
        # Each is skipped while the time stays the same.
        show_scene, show_plots = lru_cache(1)(self._show_scene), lru_cache(1)(self._show_plots)
        before = next_plot = time.monotonic()
        while True:
            time.sleep(FRAME_SECONDS)
            now = time.monotonic()
            if self._is_playing and self._server.is_watched:
                self._play((now - before) * SPEEDS[self._speed.value])
            before = now
            with self._server.atomic():
                self._transport.options = ("Pause" if self._is_playing else "Play", "Step", "Reset")
                show_scene(self._time)
                if now >= next_plot:
                    show_plots(self._time)
                    next_plot = now + PLOT_SECONDS

    def _play(self, seconds: float) -> None:
        if self._time < self._duration:
            self._time = min(self._time + seconds, self._duration)
        elif self._repeat.value:
            self._time = 0.0
        else:
            self._is_playing = False

    async def _scrubbed(self, event: viser.GuiEvent) -> None:
        if event.client is not None:
            self._time, self._is_playing = float(np.clip(self._timeline.value, 0.0, self._duration)), False

    async def _transport_clicked(self, _: viser.GuiEvent) -> None:
        choice, plans = self._transport.value, self._run.trajectory.plan_times
        if choice == "Reset" or (choice == "Play" and self._time >= self._duration):
            self._time = 0.0
        if choice == "Step":
            self._time = float(min(plans[plans > self._time + 1e-9], default=self._duration))
        if choice != "Reset":
            self._is_playing = choice == "Play"

    def _add(self, name: str, part: Part) -> viser.SceneNodeHandle:
        if not part.is_mesh:
            return add_lines(self._server.scene, name, srgb(part.color), 2.0, part.curves(0.0))
        mesh = part.mesh(self._duration * self._run.codes_per_second)
        return add_mesh(self._server.scene, name, mesh, shadows=not part.is_goal)

    def _action(self) -> np.ndarray:
        codes = np.linspace(0.0, self._duration * self._run.codes_per_second, _CAMERA_SAMPLES)
        boxes = [(part, box_corners([part.mesh(codes[-1])])) for part in self._run.parts if part.is_mesh]
        bounded = [(part, box) for part, box in boxes if np.ptp(box, axis=0).max() < _WIDEST_BODY] or boxes
        paths = [to_world(np.array([part.pose(code) for code in codes]), box) for part, box in bounded]
        return np.concatenate(paths).reshape(-1, 3)

    def _show_scene(self, seconds: float) -> None:
        self._timeline.value = round(seconds, 3)
        code = seconds * self._run.codes_per_second
        for part, node in zip(self._run.parts, self._nodes, strict=True):
            node.visible = part.is_visible(code)
            place(node, part.pose(code))
            if node.visible and part.changes_shape and part.is_mesh:
                node.vertices, node.faces = mesh_arrays(part.mesh(code))
            elif node.visible and part.changes_shape:
                node.points = segments(part.curves(code))

    def _show_plots(self, seconds: float) -> None:
        trajectory = self._run.trajectory
        times = trajectory.plan_times
        distances = np.interp(times, self._times, trajectory.position_error)
        not_stored = np.full(len(times), np.nan)
        history = History(
            times,
            distances,
            trajectory.failure_chances,
            not_stored,
            trajectory.particles,
            trajectory.true_parameters,
        )
        count = max(int(np.searchsorted(times, seconds, side="right")), 1)
        self._plots.show(History(*(column[:count] for column in history)))
