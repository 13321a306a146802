"""The plots beside the scene: the particles against the truth, and how the controller is doing."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import viser

from svdro_warp.export import style
from svdro_warp.viewer.text import legend

_MOST_PARTICLES = 16
_MOST_POINTS = 300
_ROOM, _FRAME, _HEIGHTS = 570, 27, (30, 110)  # pixels: for all plots, around each, and of each
_TWO_COLUMNS = """<style>
div:has(> div > .uplot-container) {display: grid; grid-template-columns: 50% 50%}
div:has(> div > .uplot-container) > :not(:has(.uplot-container)) {grid-column: 1 / -1}
.uplot-container {margin: 1px 2px !important}
.uplot .u-title {font-size: 11px; line-height: 14px; white-space: nowrap; overflow: hidden}
</style>"""


class History(NamedTuple):
    """One row for each of W plans. NaN stands for what is not known."""

    times: np.ndarray  # (W,)
    distances: np.ndarray  # (W,)
    failure_chances: np.ndarray  # (W,)
    plan_seconds: np.ndarray  # (W,)
    particles: np.ndarray  # (W, particles, uncertain)
    truth: np.ndarray  # (W, uncertain)


class _Plot:
    """Lines over time, with a dashed one to compare them with. It is hidden while it has nothing to show."""

    def __init__(
        self, gui: viser.GuiApi, title: str, color: str, height: int, *, from_zero: bool = True
    ) -> None:
        self._color = color
        axis: Any = {"font": "10px sans-serif", "gap": 2, "ticks": {"show": False}}
        scales: Any = {"x": {"time": False}, "y": {"range": (0, None)} if from_zero else {}}
        self._handle = gui.add_uplot(
            (np.zeros(1), np.zeros(1)),
            self._series(1, False),
            title=title,
            scales=scales,
            axes=(axis | {"size": 16, "space": 40, "show": height > 45}, axis | {"size": 38, "space": 12}),
            legend={"show": False},
            height=height,
            padding=(5, 8, 0 if height > 45 else 4, 0),
            visible=False,
        )

    def show(self, times: np.ndarray, lines: np.ndarray, dashed: np.ndarray | None = None) -> None:
        """`lines` is (W,) or (W, lines)."""
        columns = lines.reshape(len(times), -1)
        count, has_dashed = columns.shape[1], dashed is not None and bool(np.isfinite(dashed).all())
        columns = np.c_[columns, dashed] if has_dashed else columns
        known = np.isfinite(columns).all(axis=1)
        self._handle.visible = bool(count and known.any())
        if self._handle.visible:
            if (series := self._series(count, has_dashed)) != self._handle.series:
                self._handle.series = series
            self._handle.data = (times[known], *np.ascontiguousarray(columns[known].T, dtype=float))

    def hide(self) -> None:
        self._handle.visible = False

    def _series(self, count: int, has_dashed: bool) -> Any:
        line = {"stroke": self._color, "width": 1.6 if count == 1 else 1.0, "points": {"show": False}}
        dashed = line | {"stroke": style.INK, "width": 1.6, "dash": (5, 4)}
        return ({"label": "time"}, *[line] * count, *[dashed] * has_dashed)


class Plots:
    """A panel of its own, on the left."""

    def __init__(self, gui: viser.GuiApi, parameters: Sequence[str], lines: Mapping[str, str]) -> None:
        """`lines` is the legend of the 3D scene. The plots share the height of a laptop's screen."""
        height = int(np.clip(_ROOM / ((5 + len(parameters)) // 2) - _FRAME, *_HEIGHTS))
        panel = gui.add_panel()
        with panel.add_tab("Plots"):
            gui.add_html(_TWO_COLUMNS + legend(lines))
            self._distance = _Plot(gui, "Distance to the goal (cm)", style.GREEN, height)
            self._failure = _Plot(gui, "Chance of failure (%)", style.RED, height)
            self._planning = _Plot(gui, "Planning time (ms)", style.ORANGE, height)
            if parameters:
                gui.add_html(legend({"particles": f"solid {style.BLUE}", "truth": f"dotted {style.INK}"}))
            self._beliefs = [
                _Plot(gui, style.parameter_label(name), style.BLUE, height, from_zero=False)
                for name in parameters
            ]
        panel.dock_left()
        panel.set_width(360)

    def show(self, history: History | None) -> None:
        if history is None:
            for plot in (self._distance, self._failure, self._planning, *self._beliefs):
                plot.hide()
            return
        # Counted from the start, so that the same points stay on the plot as it grows.
        stride = -(-len(history.times) // _MOST_POINTS)
        kept = np.union1d(np.arange(0, len(history.times), stride), [len(history.times) - 1])
        times, distances, chances, seconds, particles, truth = (column[kept] for column in history)
        self._distance.show(times, 100 * distances)
        self._failure.show(times, 100 * chances)
        self._planning.show(times, 1e3 * seconds)
        for index, plot in enumerate(self._beliefs):
            plot.show(times, particles[:, :_MOST_PARTICLES, index], truth[:, index])
