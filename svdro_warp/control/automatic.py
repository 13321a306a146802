"""The controller's settings for a scene that leaves them out. Any that it writes still win."""

import io
import math
from dataclasses import replace
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from svdro_warp.control.automatic_costs import goal_costs, is_carry, loose_bodies, pushed_bodies, radius_of
from svdro_warp.control.pushing import is_pushing_task, pushing_settings
from svdro_warp.scene import Scene
from svdro_warp.scene.format.controller import ControllerSettings
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.model import Body

PLAN_PERIOD = 0.05  # s
SLIDING_HORIZON = 0.6  # s: one stroke, from rest to rest
LONGEST_HORIZON = 2.5  # s
SWEEPS = 4
CARRYING_MARGIN = 0.05


def with_automatic_settings(scene: Scene) -> Scene:
    """A scene with costs of its own and no drive keeps the defaults that its costs were tuned on."""
    written = scene.controller.model_dump(include=scene.controller.model_fields_set)
    if scene.task is None or not scene.control_names or (scene.task.costs and not scene.driven):
        return scene
    return replace(scene, controller=ControllerSettings.model_validate(_settings(scene) | written))


def as_planned(scene: Scene) -> Scene:
    """The scene with the step, sweeps and gravity that its candidates are rolled out at.

    A load tips and slips at accelerations in proportion to gravity, so one margin covers both.
    """
    settings = scene.controller
    x, y, z = ((1 - settings.margin) * component for component in scene.gravity)
    dt, iterations = settings.dt or scene.dt, settings.iterations or scene.iterations
    return replace(scene, dt=dt, iterations=iterations, gravity=(x, y, z))


def chosen_settings(scene: Scene) -> str:
    """What was chosen for a scene, as YAML to paste into it and edit. Empty if it left nothing out."""
    if scene.task is None or not scene.control_names:
        return ""
    settings, written = with_automatic_settings(scene).controller, scene.controller.model_fields_set
    chosen = settings.model_dump(mode="json", exclude_unset=True, exclude=written - {"method"})
    sections: dict[str, Any] = {"controller": chosen} if settings.model_fields_set - written else {}
    if not scene.task.costs and not is_pushing_task(scene):
        costs = {
            name: cost.model_dump(mode="json", exclude_defaults=True)
            for name, cost in goal_costs(scene).items()
        }
        sections["task"] = {"costs": costs}
    if not sections:
        return ""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.sort_base_mapping_type_on_output = 200, False  # type: ignore[assignment]
    yaml.dump(sections, text)
    return text.getvalue()


def _settings(scene: Scene) -> dict[str, Any]:
    settings: dict[str, Any] = {"window": max(round(PLAN_PERIOD / scene.dt), 1)}
    if is_pushing_task(scene):
        settings |= pushing_settings(scene)
    else:
        settings |= _force_pushing(scene) if pushed_bodies(scene) else _carrying(scene)
    if "iterations" in scene.physics_given:
        settings.pop("iterations", None)
    if "dt" in scene.physics_given:
        settings.pop("dt", None)
    return settings


def _force_pushing(scene: Scene) -> dict[str, Any]:
    pushed = pushed_bodies(scene)
    size = max(map(radius_of, pushed))
    servo = {"manoeuvres": [body.name for body in pushed], "reach": 1.5}
    noise = (round(size / 300, 5), round(size / 3, 3))
    budget = {"samples": 64, "rounds": 1, "horizon": 1.0, "knots": 21, "dt": 0.01, "iterations": 2}
    return budget | {"noise": noise} | ({} if scene.driven else {"servo": servo})


def _carrying(scene: Scene) -> dict[str, Any]:
    horizon = PLAN_PERIOD * math.ceil(_horizon(scene) / PLAN_PERIOD - 1e-9)
    is_long = horizon > 1.5 * SLIDING_HORIZON
    settings: dict[str, Any] = {
        "samples": (21 if len(loose_bodies(scene)) < 2 else 16) if is_long else 48,  # whole blocks of lanes
        "rounds": 1 if is_long else 2,
        "horizon": round(horizon, 3),
        "knots": round(horizon / PLAN_PERIOD) + 1,
        "dt": 0.0125 if is_long else 0.01,
        "iterations": SWEEPS,
        "noise": (0.003, 0.03 if scene.driven else 0.1) if is_long else (0.01, 0.5),
    }
    if is_carry(scene) and scene.task and scene.task.failures:
        settings["margin"] = CARRYING_MARGIN
    if not scene.driven:
        settings |= {"servo": {"frequency": 16, "reach": round(max(2 * _longest_trip(scene), 0.1), 3)}}
    return settings


def _horizon(scene: Scene) -> float:
    """Long enough to stop from the fastest point of the longest trip, as gently as the weakest load needs."""
    tools = [body for body in scene.bodies if body.controls]
    speed = max(tool.drive.speed if tool.drive else math.inf for tool in tools)
    full = min(t.drive.acceleration if t.drive else max(dict(t.force_limit).values()) / t.mass for t in tools)
    gentle = min([full, *(_bearable_acceleration(scene, body) for body in loose_bodies(scene))])
    stopping = min(speed / gentle, math.sqrt(_longest_trip(scene) / gentle))
    return float(np.clip(1.5 * stopping, SLIDING_HORIZON, LONGEST_HORIZON))


def _longest_trip(scene: Scene) -> float:
    assert scene.task is not None
    places = {body.name: body.position[:2] for body in scene.bodies}
    longest = 0.0
    for goal in scene.task.goals:
        if goal.relative_to is None:
            longest = max(longest, math.dist(places[goal.body], goal.position[:2]))
            places[goal.body] = goal.position[:2]
    return longest


def _bearable_acceleration(scene: Scene, body: Body) -> float:
    """Roughly when it would slip or tip, with a low friction and a badly placed centre of mass."""
    frictions = []
    for contact in (contact for contact in scene.contacts if body.name in contact.between):
        prior = scene.uncertain.get(f"{contact.name}.friction")
        draws = prior.sample(np.random.default_rng(0), 100, lower=0.0) if prior else [contact.friction]
        frictions.append(min(draws))
    low, high = bounds(body.shapes, body.orientation)
    tipping = 0.7 * (high - low)[:2].min() / 2 / (high - low)[2]
    return max(min([tipping, *frictions]), 0.02) * max(abs(scene.gravity[2]), 1.0)
