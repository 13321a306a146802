"""Strokes for force-driven pushers: go round a body, and push there. Noise would never find them."""

import numpy as np
import warp as wp

from svdro_warp.belief.draws import mixed_seed
from svdro_warp.control.aiming import KernelProposer
from svdro_warp.control.manoeuvres.paths import RoadMap, Route, propose
from svdro_warp.control.manoeuvres.road_map import stations_of
from svdro_warp.control.proposers import Situation
from svdro_warp.physics.features import reach_of
from svdro_warp.physics.structs import struct_array, struct_of


class Manoeuvres(KernelProposer):
    """For the bodies in `controller.servo.manoeuvres`. A pusher is actuated in x and y."""

    def __init__(self, situation: Situation, seed: int) -> None:
        scene, settings, device = situation.scene, situation.scene.controller, situation.start.device
        assert settings.servo
        routes, maps = [], []
        for place in map(scene.body_names.index, settings.servo.manoeuvres):
            pushed = scene.bodies[place]
            for index, pusher in enumerate(scene.bodies):
                limits, radius = dict(pusher.force_limit), reach_of(pusher.shapes)
                if pusher is pushed or not {"x", "y"} <= set(limits):
                    continue
                height = pusher.position[2] - pushed.position[2]
                if (stations := stations_of(pushed.shapes, pushed.orientation, height, radius)) is None:
                    continue
                acceleration = min(limits["x"], limits["y"]) / pusher.mass
                route = {
                    "pusher": index,
                    "pushed": place,
                    "control": scene.control_names.index(f"{pusher.name}.x"),
                    "home": pusher.position[:2],
                    "reach": settings.servo.reach,
                    "knot_period": settings.horizon / (settings.knots - 1),
                    "radius": radius,
                    "top_speed": 2.0 * np.sqrt(acceleration * radius),  # to turn within four radii
                }
                routes.append(route)
                maps.append(stations)
        if not routes:
            raise scene.error(
                "controller.servo.manoeuvres",
                "no body with a force_limit in x and y is at a height to touch these. Remove the key.",
            )
        roads = struct_of(RoadMap, routes=struct_array(Route, routes, device))
        for name, tables in zip(maps[0]._fields, zip(*maps, strict=True), strict=True):
            dtype = int if name == "next_hop" else wp.vec3
            setattr(roads, name, wp.array(np.array(tables), dtype=dtype, device=device))
        super().__init__(situation, mixed_seed(seed, b"manoeuvres"), scene.body_names, propose, roads)


def manoeuvres(situation: Situation, seed: int) -> Manoeuvres | None:
    servo = situation.scene.controller.servo
    return Manoeuvres(situation, seed) if servo and servo.manoeuvres else None
