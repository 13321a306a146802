"""Sliders for the hidden truth, the cost weights and the accepted risk."""

from functools import partial

import viser

from svdro_warp.export.style import parameter_label
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import lower_bound, upper_bound
from svdro_warp.scene.geometry import bounds
from svdro_warp.viewer.inputs import Inputs
from svdro_warp.viewer.messages import PanelState
from svdro_warp.viewer.number import Number
from svdro_warp.viewer.text import add_caption

_WIDEST_FACTOR = 5.0  # of a slider with no prior, about the scene's value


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


class TruthSliders:
    def __init__(self, gui: viser.GuiApi, scene: Scene, panel: PanelState, inputs: Inputs) -> None:
        self._numbers = {}
        ranges = truth_ranges(scene)
        certain = [name for name in ranges if name not in scene.uncertain]
        for title, names in (("Uncertain", list(scene.uncertain)), ("Taken as known", certain)):
            with gui.add_folder(title, expand_by_default=title == "Uncertain", visible=bool(names)):
                for name in names:
                    ask, label = partial(inputs.ask, "set_truth", name), parameter_label(name)
                    self._numbers[name] = Number(gui, inputs, label, panel.truth[name], ask, ranges[name])

    def show(self, panel: PanelState) -> None:
        for name, number in self._numbers.items():
            number.show(panel.truth[name])


class CostSliders:
    def __init__(self, gui: viser.GuiApi, panel: PanelState, inputs: Inputs) -> None:
        def set_risk(percent: float) -> None:
            inputs.ask("set_accepted_risk", float(f"{percent / 100:.12g}"))

        self._numbers = {}
        self._unchecked = add_caption(
            gui, "No plan is checked: nothing can fail, or this method has no check."
        )
        self._checked = gui.add_folder("Accepted risk")
        with self._checked:
            add_caption(gui, "A plan may run if its estimated chance of failure is no more than this.")
            self._risk = Number(
                gui, inputs, "Accepted risk (%)", 100 * (panel.accepted_risk or 0.0), set_risk
            )
        with gui.add_folder("Cost weights"):
            for name, cost in panel.costs.items():
                for key, label in (("weight", name), ("terminal", f"{name}, at the end")):
                    if (value := float(getattr(cost, key))) or (key == "weight" and not cost.terminal):
                        ask, span = partial(inputs.ask, "set_cost", name, key), _WIDEST_FACTOR * (value or 1)
                        self._numbers[name, key] = Number(gui, inputs, label, value, ask, (0.0, span))

    def show(self, panel: PanelState) -> None:
        for (name, key), number in self._numbers.items():
            if name in panel.costs:
                number.show(float(getattr(panel.costs[name], key)))
        self._checked.visible = panel.accepted_risk is not None
        self._unchecked.visible = panel.accepted_risk is None
        if panel.accepted_risk is not None:
            self._risk.show(100 * panel.accepted_risk)
