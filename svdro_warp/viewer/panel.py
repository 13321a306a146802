"""The controls of the live page."""

import math
from functools import partial

import viser

from svdro_warp.export.style import parameter_label
from svdro_warp.scene import Scene
from svdro_warp.scene.describe import effects_of
from svdro_warp.scene.edit import lower_bound, upper_bound
from svdro_warp.scene.geometry import bounds
from svdro_warp.viewer.inputs import Inputs
from svdro_warp.viewer.messages import PanelState, Snapshot
from svdro_warp.viewer.number import Number
from svdro_warp.viewer.object_controls import ObjectControls
from svdro_warp.viewer.scene_view import SceneView
from svdro_warp.viewer.text import add_caption

SPEEDS = {"0.1x": 0.1, "0.25x": 0.25, "0.5x": 0.5, "Real time": 1.0, "2x": 2.0, "4x": 4.0}
_LIVE_SPEEDS = SPEEDS | {"Fastest": math.inf}
_WIDEST_FACTOR = 5.0  # of a slider with no prior, about the scene's value


class Panel:
    """Goals add their own controls, inside `goals`."""

    def __init__(
        self, server: viser.ViserServer, view: SceneView, scene: Scene, first: Snapshot, inputs: Inputs
    ) -> None:
        assert first.panel is not None
        gui, state = server.gui, first.panel
        self._inputs = inputs
        self._transport = gui.add_button_group("Run", ["Pause", "Step", "Reset"])
        inputs.on_click(self._transport, self._transport_clicked)
        tabs = gui.add_tab_group()
        with tabs.add_tab("Task"):
            self._add_trial(gui, state)
            self.goals = gui.add_folder(None)
            self.objects = ObjectControls(server, view, scene, first.states[-1], inputs)
        with tabs.add_tab("Truth"):
            self._add_truth(gui, scene, state)
        with tabs.add_tab("Costs"):
            self._add_costs(gui, state)
        with tabs.add_tab("Save"):
            self._add_saving(gui)

    def show(self, state: PanelState) -> None:
        self._transport.options = ("Play" if state.paused else "Pause", "Step", "Reset")
        self._inputs.show(self._speed, next(name for name, x in _LIVE_SPEEDS.items() if x == state.speed))
        self._inputs.show(self._method, state.method)
        self._seed.show(state.seed)
        for name, number in self._truth.items():
            number.show(state.truth[name])
        for (name, key), number in self._weights.items():
            if name in state.costs:
                number.show(float(getattr(state.costs[name], key)))
        self._checked.visible = state.accepted_risk is not None
        self._unchecked.visible = state.accepted_risk is None
        if state.accepted_risk is not None:
            self._risk.show(100 * state.accepted_risk)

    def _add_trial(self, gui: viser.GuiApi, state: PanelState) -> None:
        inputs = self._inputs
        self._speed = gui.add_dropdown("Speed", list(_LIVE_SPEEDS), initial_value="Real time")
        inputs.on_change(self._speed, lambda name: inputs.ask("set_speed", _LIVE_SPEEDS[name]))
        self._method = gui.add_dropdown("Method", state.methods, initial_value=state.method)
        inputs.on_change(self._method, partial(inputs.ask, "set_method"))
        self._seed = Number(gui, inputs, "Seed", state.seed, partial(inputs.ask, "set_seed"))

    def _add_truth(self, gui: viser.GuiApi, scene: Scene, state: PanelState) -> None:
        add_caption(gui, "These change the simulated world. Only the oracle is told.")
        inputs, ranges, self._truth = self._inputs, truth_ranges(scene), {}
        certain = [name for name in ranges if name not in scene.uncertain]
        for title, names in (("Uncertain", list(scene.uncertain)), ("Taken as known", certain)):
            with gui.add_folder(title, expand_by_default=title == "Uncertain", visible=bool(names)):
                for name in names:
                    ask, label = partial(inputs.ask, "set_truth", name), parameter_label(name)
                    self._truth[name] = Number(gui, inputs, label, state.truth[name], ask, ranges[name])
        with gui.add_folder("Events", visible=bool(scene.events)):
            for index, event in enumerate(scene.events):
                button = gui.add_button(effects_of(event), icon=viser.Icon.BOLT, color="gray")
                inputs.on_click(button, partial(inputs.ask, "fire_event", index))

    def _add_costs(self, gui: viser.GuiApi, state: PanelState) -> None:
        def set_risk(percent: float) -> None:
            inputs.ask("set_accepted_risk", float(f"{percent / 100:.12g}"))

        inputs, self._weights = self._inputs, {}
        self._unchecked = add_caption(
            gui, "No plan is checked: nothing can fail, or the method has no check."
        )
        with gui.add_folder("Accepted risk") as self._checked:
            add_caption(gui, "A plan may run if its estimated chance of failure is no more than this.")
            self._risk = Number(
                gui, inputs, "Accepted risk (%)", 100 * (state.accepted_risk or 0.0), set_risk
            )
        with gui.add_folder("Cost weights"):
            for name, cost in state.costs.items():
                for key, label in (("weight", name), ("terminal", f"{name}, at the end")):
                    if (value := float(getattr(cost, key))) or (key == "weight" and not cost.terminal):
                        ask, span = partial(inputs.ask, "set_cost", name, key), _WIDEST_FACTOR * (value or 1)
                        self._weights[name, key] = Number(gui, inputs, label, value, ask, (0.0, span))

    def _add_saving(self, gui: viser.GuiApi) -> None:
        for action, label, icon, text in (
            ("save_scene", "Save the settings", "file-code", "As a new scene file that extends this one."),
            ("save_run", "Save the run", "movie", "All since the last reset, as svdro run writes it."),
            ("restore", "Discard the settings", "restore", "Start again from the scene as it was loaded."),
        ):
            button = gui.add_button(label, icon=icon, color="gray" if action == "restore" else None)  # type: ignore[arg-type]
            self._inputs.on_click(button, partial(self._inputs.ask, action))
            add_caption(gui, text)

    def _transport_clicked(self) -> None:
        if (choice := self._transport.value) in ("Play", "Pause"):
            self._inputs.ask("set_paused", choice == "Pause")
        else:
            self._inputs.ask(choice.lower())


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
