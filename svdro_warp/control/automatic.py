"""The controller's settings for a scene that leaves them out. Any that it writes still win."""

import io
import math
from dataclasses import replace
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from svdro_warp.control.automatic_costs import (
    has_motors,
    is_carry,
    is_slide,
    radius_of,
    swing_of,
    tilting_tray,
)
from svdro_warp.control.costs import checked_costs
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import lower_bound
from svdro_warp.scene.format.controller import ControllerSettings
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.joints import ancestors
from svdro_warp.scene.model import Body
from svdro_warp.scene.supports import carried_bodies, pushed_bodies

PLAN_PERIOD = 0.05  # s
SLIDING_HORIZON = 0.6  # s: one stroke, from rest to rest
SHORTEST_HORIZON, LONGEST_HORIZON = 0.4, 2.5  # s
SWEEPS = 4
CARRYING_MARGIN = 0.1
TURNING_SHARE = 0.6  # of what a load bears. A carry that is refused halfway overshoots its goal


def with_automatic_settings(scene: Scene) -> Scene:
    """They follow from its bodies and goals, and never from its costs."""
    written = scene.controller.model_dump(include=scene.controller.model_fields_set)
    if scene.task is None or not scene.control_names:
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
    chosen = settings.model_dump(mode="json", exclude_unset=True, exclude=written)
    sections: dict[str, Any] = {"controller": chosen} if settings.model_fields_set - written else {}
    if costs := {name: cost for name, cost in checked_costs(scene).items() if name not in scene.task.costs}:
        dumped = {name: cost.model_dump(mode="json", exclude_defaults=True) for name, cost in costs.items()}
        sections["task"] = {"costs": dumped}
    if not sections:
        return ""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.sort_base_mapping_type_on_output = 200, False  # type: ignore[assignment]
    yaml.dump(sections, text)
    return text.getvalue()


def _settings(scene: Scene) -> dict[str, Any]:
    settings: dict[str, Any] = {"window": max(round(PLAN_PERIOD / scene.dt), 1)}
    if pushed := pushed_bodies(scene):
        settings |= _pushing(scene, pushed)
    elif has_motors(scene):
        settings |= _motorised(scene)
    elif scene.driven or carried_bodies(scene):
        settings |= _carrying(scene)
    else:  # it only moves itself
        if (horizon := round(_horizon(scene), 3)) > ControllerSettings().horizon:
            settings["horizon"] = horizon
        if any("z" in dict(body.force_limit) and not body.gravity_compensated for body in scene.bodies):
            settings |= {"knots": 3, "rounds": 4, "noise": (0.003, 1.0)}  # to hover, a force must be exact
    if "iterations" in scene.physics_given:
        settings.pop("iterations", None)
    if "dt" in scene.physics_given:
        settings.pop("dt", None)
    return settings


def _motorised(scene: Scene) -> dict[str, Any]:
    if any(body.joint and body.joint.kind == "hinge" and not body.controls for body in scene.bodies):
        # A loose hinge needs half a swing: with less it never starts, and with more no plan balances.
        windows = round(
            np.clip(math.pi * swing_of(scene)[1], SHORTEST_HORIZON, LONGEST_HORIZON) / PLAN_PERIOD
        )
        budget = {"rounds": 4, "knots": min(windows, 10) + 1, "noise": (0.003, 1.0)}
    else:
        # Open-loop torques soon lead a chain astray, so a plan is no longer than its slowest motor needs.
        slowest = max(_motor_time(scene, k) for k, body in enumerate(scene.bodies) if body.controls)
        windows = int(np.clip(math.ceil(slowest / PLAN_PERIOD), 2, 8))
        budget = {"rounds": 32 // windows, "knots": min(windows // 2, 2) + 1, "noise": (0.0002, 1.0)}
    return budget | {"samples": 64, "horizon": round(windows * PLAN_PERIOD, 3), "dt": 0.0125}


def _motor_time(scene: Scene, index: int) -> float:
    """In which a motor gives all that hangs on its joint about a radian, or a metre."""
    body, inertia = scene.bodies[index], 0.0
    assert body.joint is not None
    axis = rotation_matrix(body.orientation) @ body.joint.axis
    pivot = body.position + rotation_matrix(body.orientation) @ body.joint.at
    for k, link in enumerate(scene.bodies):
        if index in (k, *ancestors(scene.bodies, k)):
            turn = rotation_matrix(link.orientation)
            lever = np.cross(axis, link.position + turn @ link.com - pivot)
            about = link.mass * lever @ lever + (axis @ turn) @ link.inertia @ (axis @ turn)
            inertia += about if body.joint.kind == "hinge" else link.mass
    return math.sqrt(inertia / body.force_limit[0][1])


def _pushing(scene: Scene, pushed: list[Body]) -> dict[str, Any]:
    if drives := [body.drive for body in scene.driven if body.drive]:
        # Strokes look ahead by themselves, so a plan need only go on for three windows and then stop.
        stopping = max(drive.speed / drive.acceleration for drive in drives)
        knots = math.ceil(2 * (3 + stopping / PLAN_PERIOD) - 1e-9)
        budget = {
            "samples": 10,
            "rounds": 1,
            "horizon": round(knots * PLAN_PERIOD / 2, 3),
            "knots": knots + 1,
        }
        return budget | {"dt": 0.02, "iterations": 8}  # fewer sweeps rock a body with a narrow base
    size = max(map(radius_of, pushed))
    budget = {"samples": 64, "rounds": 1, "horizon": 1.0, "knots": 21, "dt": 0.01, "iterations": 2}
    servo = {"manoeuvres": [body.name for body in pushed], "reach": 1.5}
    return budget | {"noise": (round(size / 300, 5), round(size / 3, 3)), "servo": servo}


def _carrying(scene: Scene) -> dict[str, Any]:
    horizon = PLAN_PERIOD * math.ceil(max(_horizon(scene), SLIDING_HORIZON) / PLAN_PERIOD - 1e-9)
    is_long = horizon > 1.5 * SLIDING_HORIZON
    settings: dict[str, Any] = {
        "samples": (21 if len(carried_bodies(scene)) < 2 else 16) if is_long else 48,  # whole blocks of lanes
        "rounds": 1 if is_long else 2,
        "horizon": round(horizon, 3),
        "knots": round(horizon / PLAN_PERIOD) + 1,
        "dt": 0.0125 if is_long else 0.01,
        "iterations": SWEEPS,
        "noise": (0.003, 0.03 if scene.driven else 0.1) if is_long else (0.01, 0.5),
    }
    if is_carry(scene) and scene.task and scene.task.failures:
        settings["margin"] = CARRYING_MARGIN
    if tilting_tray(scene):  # noise would part the tilt from the acceleration
        settings["noise"] = (0.0001, 0.001)
    if is_slide(scene):  # more would shake a load both ways, and bring it nowhere
        settings["noise"] = (0.001, 0.04)
    if not scene.driven:
        # A trip's goal may be moved, so the servo reaches well beyond it. The noise stays the same in metres.
        near = max(2 * _longest_trip(scene), 0.1)
        reach = max(near, 1.5) if _longest_trip(scene) else near
        settings["noise"] = tuple(float(f"{size * near / reach:.3g}") for size in settings["noise"])
        settings["servo"] = {"frequency": 16, "reach": round(reach, 3)}
    return settings


def _horizon(scene: Scene) -> float:
    """Long enough to stop from the fastest point of the longest trip, as gently as the weakest load needs."""
    if (tray := tilting_tray(scene)) and tray.drive:
        # A carry's snap peaks at 840 L / T^4, and its speed at 2.2 L / T.
        turning, trip = pivot_of(scene, tray)[1], _longest_trip(scene)
        quickest = max((840 * trip / (9.81 * turning)) ** 0.25, 2.2 * trip / tray.drive.speed)
        return min(max(1.1 * quickest, 1.5), 2 * LONGEST_HORIZON)
    tools = [body for body in scene.bodies if body.controls]
    speed = max(tool.drive.speed if tool.drive else math.inf for tool in tools)
    full = min(t.drive.acceleration if t.drive else max(dict(t.force_limit).values()) / t.mass for t in tools)
    gentle = min([full, *(_bearable_acceleration(scene, body) for body in carried_bodies(scene).values())])
    gentle *= 1 - max(scene.controller.margin - CARRYING_MARGIN, 0)
    stopping = min(speed / gentle, math.sqrt(_longest_trip(scene) / gentle))
    return min(1.5 * stopping, LONGEST_HORIZON)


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
    low, high = bounds(body.shapes, body.orientation)
    tipping = 0.7 * (high - low)[:2].min() / 2 / (high - low)[2]
    return max(min(tipping, _least_friction(scene, body)), 0.02) * max(abs(scene.gravity[2]), 1.0)


def _least_friction(scene: Scene, body: Body) -> float:
    contacts = (contact for contact in scene.contacts if body.name in contact.between)
    return min((_draws(scene, f"{c.name}.friction", c.friction).min() for c in contacts), default=1.0)


def _draws(scene: Scene, name: str, nominal: float) -> np.ndarray:
    prior = scene.uncertain.get(name)
    return prior.sample(np.random.default_rng(0), 100, lower_bound(name)) if prior else np.full(100, nominal)


def pivot_of(scene: Scene, tray: Body) -> tuple[float, float]:
    """The height above a tray about which its loads turn most safely, and the angular acceleration."""
    loads, demands = carried_bodies(scene).values(), []
    heights = np.linspace(0, max(2 * (body.position[2] - tray.position[2]) for body in loads) + 0.1, 100)
    for body in loads:
        draws = [_draws(scene, f"{body.name}.com_{axis}", body.com[k]) for k, axis in enumerate("xyz")]
        centres = (rotation_matrix(body.orientation) @ draws).T
        low, high = bounds(body.shapes, body.orientation)
        footing = max(np.minimum(centres - low, high - centres)[:, :2].min(), 0.003)
        levers = centres[:, 2] + body.position[2] - tray.position[2] - heights[:, None]
        torques = levers * (centres[:, 2] - low[2]) + body.largest_moment / body.mass
        grip = 3 * max(_least_friction(scene, body), 0.02)  # a brief slip does no harm
        demands.append(np.maximum(np.abs(torques) / footing, np.abs(levers) / grip).max(axis=1))
    worst = np.max(demands, axis=0)
    assert tray.drive and tray.drive.angular_acceleration
    turning = min(TURNING_SHARE * 9.81 / float(worst.min()), tray.drive.angular_acceleration)
    return float(heights[worst.argmin()]), turning
