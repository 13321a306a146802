"""Sliders for the hidden truth, the cost weights and the accepted risk."""

import math
from functools import partial

import numpy as np
import viser

from svdro_warp.export.style import parameter_label
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import lower_bound, upper_bound
from svdro_warp.scene.geometry import bounds
from svdro_warp.viewer.inputs import Inputs
from svdro_warp.viewer.messages import PanelState
from svdro_warp.viewer.text import add_caption

_WIDEST_FACTOR = 5.0  # of a slider with no prior, about the scene's value
_HIGHEST_RISK = 50.0  # %


def truth_ranges(scene: Scene) -> dict[str, tuple[float, float]]:
    """The uncertain parameters, and then every other mass, centre of mass and friction of a loose object."""
    ranges: dict[str, tuple[float, float]] = {}
    for name, prior in scene.uncertain.items():
        mean, deviation = prior.normal or (0.0, 0.0)
        low, high = prior.uniform or prior.log_uniform or (mean - 3 * deviation, mean + 3 * deviation)
        ranges[name] = (low if low > lower_bound(name) else high / 1000, min(high, upper_bound(name)))
    for body in (body for body in scene.bodies if body.free and not body.controls):
        ranges.setdefault(f"{body.name}.mass", (body.mass / _WIDEST_FACTOR, body.mass * _WIDEST_FACTOR))
        for axis, centre, (low, high) in zip("xyz", body.com, bounds(body.shapes).T, strict=True):
            ranges.setdefault(f"{body.name}.com_{axis}", ((centre + low) / 2, (centre + high) / 2))
        for contact in (contact for contact in scene.contacts if body.name in contact.between):
            ranges.setdefault(f"{contact.name}.friction", (0.0, max(1.0, 2 * contact.friction)))
    return ranges


def _add_slider(
    gui: viser.GuiApi, label: str, low: float, high: float, value: float
) -> viser.GuiSliderHandle:
    """In round steps, with ends that take in `value`. An end above zero stays so."""
    low, high = min(low, value), max(high, value)
    step = 10.0 ** math.floor(math.log10(max(high - low, 1e-3 * abs(high), 1e-9) / 100))
    step = min(step, 10.0 ** math.floor(math.log10(low))) if low > 0 else step
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    low, high = (float(f"{count * step:.9g}") for count in (first, max(last, first + 1)))
    return gui.add_slider(label, low, high, step, float(np.clip(value, low, high)), marks=())


class TruthSliders:
    def __init__(self, gui: viser.GuiApi, scene: Scene, panel: PanelState, inputs: Inputs) -> None:
        self._inputs, self._sliders = inputs, {}
        ranges = truth_ranges(scene)
        certain = [name for name in ranges if name not in scene.uncertain]
        for title, names in (("Uncertain", list(scene.uncertain)), ("Taken as known", certain)):
            with gui.add_folder(title, expand_by_default=title == "Uncertain", visible=bool(names)):
                for name in names:
                    slider = _add_slider(gui, parameter_label(name), *ranges[name], panel.truth[name])
                    self._sliders[name] = inputs.on_change(slider, partial(inputs.ask, "set_truth", name))

    def show(self, panel: PanelState) -> None:
        for name, slider in self._sliders.items():
            value = float(f"{panel.truth[name]:.3g}")  # which an event or a seed may have put beyond an end
            slider.min, slider.max = min(slider.min, value), max(slider.max, value)
            self._inputs.show(slider, value)


class CostSliders:
    def __init__(self, gui: viser.GuiApi, panel: PanelState, inputs: Inputs) -> None:
        self._inputs, self._sliders = inputs, {}
        with gui.add_folder("Accepted risk"):
            if panel.accepted_risk is None:
                add_caption(gui, "This scene lists no failures.")
            else:
                add_caption(gui, "A plan may run if its estimated chance of failure is no more than this.")
                percent = 100 * panel.accepted_risk
                self._risk = _add_slider(gui, "Accepted risk (%)", 0.0, _HIGHEST_RISK, percent)
                inputs.on_change(self._risk, lambda x: inputs.ask("set_accepted_risk", round(x / 100, 9)))
        with gui.add_folder("Cost weights"):
            if not panel.costs:
                add_caption(gui, "The search for pushes has none: it takes the quickest way to the goal.")
            for name, cost in panel.costs.items():
                for key, label in (("weight", name), ("terminal", f"{name}, at the end")):
                    if (value := getattr(cost, key)) or (key == "weight" and not cost.terminal):
                        slider = _add_slider(gui, label, 0.0, _WIDEST_FACTOR * (value or 1.0), value)
                        ask = partial(inputs.ask, "set_cost", name, key)
                        self._sliders[name, key] = inputs.on_change(slider, ask)

    def show(self, panel: PanelState) -> None:
        for (name, key), slider in self._sliders.items():
            self._inputs.show(slider, float(getattr(panel.costs[name], key)))
        if panel.accepted_risk is not None:
            self._inputs.show(self._risk, 100 * panel.accepted_risk)
