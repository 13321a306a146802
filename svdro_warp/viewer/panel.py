"""The controls of the live page."""

import math
from functools import partial

import viser

from svdro_warp.scene import Scene
from svdro_warp.scene.describe import effects_of
from svdro_warp.viewer.inputs import Inputs
from svdro_warp.viewer.messages import PanelState, Snapshot
from svdro_warp.viewer.number import Number
from svdro_warp.viewer.object_controls import ObjectControls
from svdro_warp.viewer.scene_view import SceneView
from svdro_warp.viewer.sliders import CostSliders, TruthSliders
from svdro_warp.viewer.text import add_caption

SPEEDS = {"0.1x": 0.1, "0.25x": 0.25, "0.5x": 0.5, "Real time": 1.0, "2x": 2.0, "4x": 4.0}
_LIVE_SPEEDS = SPEEDS | {"Fastest": math.inf}


class Panel:
    """Goals add their own controls, inside `goals`."""

    def __init__(
        self, server: viser.ViserServer, view: SceneView, scene: Scene, first: Snapshot, inputs: Inputs
    ) -> None:
        assert first.panel is not None
        gui, state, self._inputs = server.gui, first.panel, inputs
        self._transport = gui.add_button_group("Run", ["Pause", "Step", "Reset"])
        inputs.on_click(self._transport, self._transport_clicked)
        tabs = gui.add_tab_group()
        with tabs.add_tab("Task"):
            self._add_trial(gui, state)
            self.goals = gui.add_folder(None)
            self.objects = ObjectControls(server, view, scene, first.states[-1], inputs)
        with tabs.add_tab("Truth"):
            add_caption(gui, "These change the simulated world. Only the oracle is told.")
            self._truth = TruthSliders(gui, scene, state, inputs)
            with gui.add_folder("Events", visible=bool(scene.events)):
                for index, event in enumerate(scene.events):
                    button = gui.add_button(effects_of(event), icon=viser.Icon.BOLT, color="gray")
                    inputs.on_click(button, partial(inputs.ask, "fire_event", index))
        with tabs.add_tab("Costs"):
            self._costs = CostSliders(gui, state, inputs)
        with tabs.add_tab("Save"):
            self._add_saving(gui)

    def show(self, state: PanelState) -> None:
        self._transport.options = ("Play" if state.paused else "Pause", "Step", "Reset")
        self._inputs.show(self._speed, next(name for name, x in _LIVE_SPEEDS.items() if x == state.speed))
        self._inputs.show(self._method, state.method)
        self._seed.show(state.seed)
        self._truth.show(state)
        self._costs.show(state)

    def _add_trial(self, gui: viser.GuiApi, state: PanelState) -> None:
        inputs = self._inputs
        self._speed = gui.add_dropdown("Speed", list(_LIVE_SPEEDS), initial_value="Real time")
        inputs.on_change(self._speed, lambda name: inputs.ask("set_speed", _LIVE_SPEEDS[name]))
        self._method = gui.add_dropdown("Method", state.methods, initial_value=state.method)
        inputs.on_change(self._method, partial(inputs.ask, "set_method"))
        self._seed = Number(gui, inputs, "Seed", state.seed, partial(inputs.ask, "set_seed"))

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
