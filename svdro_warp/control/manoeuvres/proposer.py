"""Strokes for force-driven pushers, as candidates of the spline optimizers: go round a body, and push there.

Noise would never find them. They are only proposals, which the rollouts judge like every other candidate.
"""

from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.belief.draws import mixed_seed
from svdro_warp.control.manoeuvres.paths import Aim, RoadMap, Route, propose
from svdro_warp.control.manoeuvres.road_map import stations_of
from svdro_warp.control.proposers import Situation
from svdro_warp.physics.features import reach_of
from svdro_warp.physics.launches import Step, record
from svdro_warp.physics.structs import struct_array, struct_of
from svdro_warp.physics.threads import load_module
from svdro_warp.scene.format.sections import Goal


class Manoeuvres:
    """The `Proposer` for the bodies in `controller.servo.manoeuvres`. A pusher is actuated in x and y."""

    def __init__(self, situation: Situation, seed: int) -> None:
        scene, settings, device = situation.scene, situation.scene.controller, situation.start.device
        assert settings.servo
        routes, maps = [], []
        for name in settings.servo.manoeuvres:
            pushed = scene.bodies[scene.body_names.index(name)]
            for index, pusher in enumerate(scene.bodies):
                limits, radius = dict(pusher.force_limit), reach_of(pusher.shapes)
                if pusher is pushed or not {"x", "y"} <= set(limits):
                    continue
                height = pusher.position[2] - pushed.position[2]
                stations = stations_of(pushed.shapes, pushed.orientation, height, radius)
                if stations is None:
                    continue
                acceleration = min(limits["x"], limits["y"]) / pusher.mass
                maps.append(stations)
                routes.append(
                    {
                        "pusher": index,
                        "pushed": scene.body_names.index(name),
                        "control": scene.control_names.index(f"{pusher.name}.x"),
                        "home": pusher.position[:2],
                        "radius": radius,
                        "top_speed": 2.0 * np.sqrt(acceleration * radius),  # to turn within four radii
                    }
                )
        if not routes:
            raise scene.error(
                "controller.servo.manoeuvres",
                "no body with a force_limit in x and y is at a height to touch these. Remove the key.",
            )

        def stacked(field: str, dtype: type) -> wp.array:
            return wp.array(
                np.array([getattr(stations, field) for stations in maps]), dtype=dtype, device=device
            )

        self._names, self._situation = scene.body_names, situation
        self._goal: Goal | None = None
        self._roads = struct_of(
            RoadMap,
            routes=struct_array(Route, routes, device),
            touching=stacked("touching", wp.vec3),
            normals=stacked("normals", wp.vec3),
            clear=stacked("clear", wp.vec3),
            next_hop=stacked("next_hop", int),
            aim=wp.zeros(1, dtype=Aim, device=device),
            reach=settings.servo.reach,
            knot_period=settings.horizon / (settings.knots - 1),
            seed=mixed_seed(seed, b"manoeuvres"),
            draws=wp.zeros(settings.samples, dtype=int, device=device),
        )
        self._launch = lru_cache(maxsize=4)(self._record)
        load_module(propose.module, device)  # now, while the rollouts compile, and not in the first plan

    def reset(self) -> None:
        self._roads.draws.zero_()

    def _aim_at(self, goal: Goal) -> None:
        self._goal = goal
        aim = {
            "body": self._names.index(goal.body),
            "frame": -1 if goal.relative_to is None else self._names.index(goal.relative_to),
            "point": goal.point,
            "position": (*goal.position[:2], 0.0),
            "yaw": goal.yaw or 0.0,
            "turns": goal.yaw is not None,
        }
        wp.copy(self._roads.aim, struct_array(Aim, [aim], self._roads.aim.device))

    def propose(self, plan: wp.array, candidates: wp.array) -> None:
        if self._situation.goals[0] is not self._goal:
            self._aim_at(self._situation.goals[0])
        self._launch(plan, candidates)()

    def _record(self, plan: wp.array, candidates: wp.array) -> Step:
        inputs = [self._roads, self._situation.start, plan, candidates]
        return record(propose, len(candidates), *inputs, device=plan.device)


def manoeuvres(situation: Situation, seed: int) -> Manoeuvres | None:
    servo = situation.scene.controller.servo
    return Manoeuvres(situation, seed) if servo and servo.manoeuvres else None
