"""Checks that span sections: names that must exist, values that must be physical, sizes that must fit."""

import warnings
from collections.abc import Iterator

import numpy as np

from svdro_warp.scene import limits
from svdro_warp.scene.edit import centred_axes, range_violation
from svdro_warp.scene.errors import fault, suggest
from svdro_warp.scene.format.sections import Distribution, Placement
from svdro_warp.scene.geometry import bounds, overlaps
from svdro_warp.scene.model import AXES, GROUND, STATE_SIZE, Scene


def check_scene(scene: Scene) -> None:
    for key, name in _body_references(scene):
        if name is not None and name not in scene.body_names:
            raise fault(key, f"'{name}' is not a body. {suggest(name, scene.body_names)}")
    known = scene.parameters
    for section, name, value in _parameter_references(scene):
        if name not in known:
            raise fault(f"{section}.{name}", f"is not a parameter. {suggest(name, known)}")
        _check_range(scene, f"{section}.{name}", name, value)
    _check_masses(scene)
    _check_locked_axes(scene)
    _check_arms(scene)
    _check_ros(scene)
    _check_events(scene)
    _check_rollout_memory(scene)
    _check_overlap(scene)
    _warn_of_degrees(scene)


def _placements(scene: Scene) -> Iterator[tuple[str, str, Placement]]:
    for name, placement in scene.truth.start.items():
        yield f"truth.start.{name}", name, placement
    for index, event in enumerate(scene.events):
        for name, placement in event.displace.items():
            yield f"events.{index}.displace.{name}", name, placement


def _body_references(scene: Scene) -> Iterator[tuple[str, str | None]]:
    for key, name, placement in _placements(scene):
        yield key, name
        yield f"{key}.around", placement.around
    for name in scene.sensor.bodies:
        yield f"sensor.bodies.{name}", name
    for index, event in enumerate(scene.events):
        yield f"events.{index}.add_mass.body", event.add_mass.body if event.add_mass else None
    if task := scene.task:
        for section, entries in (("goals", dict(enumerate(task.goals))), ("failures", task.failures)):
            for label, entry in entries.items():
                yield f"task.{section}.{label}.body", entry.body
                yield f"task.{section}.{label}.relative_to", entry.relative_to
        for name, failure in task.failures.items():
            yield f"task.failures.{name}.tilt_from", failure.tilt_from
        for name, cost in task.costs.items():
            yield f"task.costs.{name}.body", cost.body
            if not (cost.other == GROUND and scene.has_ground):
                yield f"task.costs.{name}.other", cost.other


def _parameter_references(scene: Scene) -> Iterator[tuple[str, str, float | Distribution]]:
    yield from (("uncertain", name, prior) for name, prior in scene.uncertain.items())
    yield from (("truth.parameters", name, value) for name, value in scene.truth.parameters.items())
    for index, event in enumerate(scene.events):
        yield from ((f"events.{index}.set", name, value) for name, value in event.set.items())


def _check_range(scene: Scene, key: str, name: str, value: float | Distribution) -> None:
    if not isinstance(value, Distribution):
        if rule := range_violation(name, value):
            raise fault(key, f"{rule}, but is {value:g}.")
        return
    first, second = getattr(value, value.kind)
    if rule := range_violation(name, first):
        what = "its mean" if value.normal else "its lower end"
        raise fault(f"{key}.{value.kind}", f"{name} {rule}, but {what} is {first:g}. Raise it.")
    if value.correlation:
        names = list(scene.uncertain)
        earlier = names[: names.index(name)] if key.startswith("uncertain") and value.normal else []
        if value.correlation[0] not in [other for other in earlier if scene.uncertain[other].normal]:
            message = "joins two normal priors. Make both normal, and name an earlier one of `uncertain`."
            raise fault(f"{key}.correlation", message)
    if key.startswith("uncertain") and second == (0 if value.normal else first):
        raise fault(f"{key}.{value.kind}", "has no width. Widen it, or take it out of `uncertain`.")


def _check_masses(scene: Scene) -> None:
    for body in scene.bodies:
        numbers = (body.mass, *np.linalg.eigvalsh(body.inertia))
        if not all(1 / limits.MASS_RANGE < number < limits.MASS_RANGE for number in numbers):
            raise fault(
                f"bodies.{body.name}",
                f"has a mass of {body.mass:.3g} kg and moments of {numbers[1]:.3g} to {numbers[3]:.3g} "
                "kg m^2, which single precision cannot simulate. Check its units; a scene's are SI.",
            )


def _check_locked_axes(scene: Scene) -> None:
    varied = {name for _, name, _ in _parameter_references(scene)}
    for body in scene.bodies:
        added = [e.add_mass.position for e in scene.events if e.add_mass and e.add_mass.body == body.name]
        offsets = np.abs([body.com, *added]).max(axis=0)
        if any(offsets[k] > 1e-6 or f"{body.name}.com_{AXES[k]}" in varied for k in centred_axes(body)):
            kinds = [("slide" if k < 3 else "hinge", k % 3) for k in map(AXES.index, body.free)]
            joints = [f"`joint: {{{kind}: {np.eye(3, dtype=int)[k].tolist()}}}`" for kind, k in kinds]
            raise fault(
                f"bodies.{body.name}.free",
                "these axes cannot hold a centre of mass that is off the origin. Write a chain of bodies, "
                f"each jointed `to` the last, that ends in this one: {', then '.join(joints)}.",
            )
    for key, name, _ in _placements(scene):
        if joint := scene.bodies[scene.body_names.index(name)].joint:
            cure = "Place that one." if joint.parent else "Remove this placement."
            parent = f"'{joint.parent}'" if joint.parent else "the world"
            raise fault(key, f"'{name}' is jointed to {parent}, so it has no place of its own. {cure}")


def _check_events(scene: Scene) -> None:
    for index, event in enumerate(scene.events):
        key = f"events.{index}.at_goal"
        if event.at_goal is not None and scene.task is None:
            raise fault(key, "the scene has no task. Add one, or use `at_time`.")
        if scene.task and not scene.task.repeat and isinstance(event.at_goal, int):
            count = len(scene.task.stages)
            if event.at_goal > count:
                raise fault(key, f"is {event.at_goal}, but the task's last goal is {count}. Lower it.")


def _warn_of_degrees(scene: Scene) -> None:
    """No heading is over a turn from zero, and no limit of an angle is much over half a turn."""
    angles = []
    for index, goal in enumerate(scene.task.goals if scene.task else ()):
        angles.append((f"goals.{index}.yaw", goal.yaw, 2 * np.pi))
        for key in ("yaw", "tilt", "orientation"):
            angles.append((f"goals.{index}.tolerance.{key}", getattr(goal.tolerance, key), 4))
    for name, failure in scene.task.failures.items() if scene.task else ():
        angles.append((f"failures.{name}.tilt_over", failure.tilt_over, 4))
    for key, angle, most in angles:
        if angle and abs(angle) > most + 0.01:
            message = f"is {angle:g} radians. If degrees were meant, write {np.radians(angle):.3g}."
            warnings.warn(str(scene.error(f"task.{key}", message)), stacklevel=2)


def _check_rollout_memory(scene: Scene) -> None:
    """Bounds the float32 states of one round of rollouts, were they all kept."""
    settings = scene.controller
    steps = max(round(settings.horizon / scene.dt), settings.window)
    size = settings.samples * (settings.particles + 1) * steps * len(scene.bodies) * STATE_SIZE * 4
    if size > limits.ROLLOUT_BYTES:
        raise fault(
            "controller",
            f"{settings.samples:,} samples x {settings.particles:,} particles x {steps:,} steps would take "
            f"{size / 2**30:,.0f} GiB, and the limit is {limits.ROLLOUT_BYTES // 2**30} GiB. "
            "Reduce controller.samples, controller.particles or controller.horizon, or raise physics.dt.",
        )


def _check_overlap(scene: Scene) -> None:
    """Refuses an overlap of over 1 mm and a tenth of the thinner body, which would fling the two apart."""
    bodies = {body.name: body for body in scene.bodies}
    for depth, *names in overlaps(scene, scene.initial_state()):
        pair = [bodies[name] for name in names if name in bodies]
        moving = [body for body in pair if body.free]
        widths = [np.ptp(bounds(body.shapes), axis=0).min() for body in moving]
        if moving and depth > max(1e-3, 0.1 * min(widths)):
            raise fault(
                f"bodies.{moving[-1].name}.position",
                f"'{names[0]}' and '{names[1]}' start {depth:.3g} m inside each other. Move them apart "
                "(a position is that of the body's origin), or give their contact `enabled: false`.",
            )


def _check_arms(scene: Scene) -> None:
    driven = [body.name for body in scene.driven]
    carriers: dict[str, str] = {}
    for name, arm in scene.arms.items():
        key = f"arms.{name}.carries"
        if arm.carries not in driven:
            cure = "Give it a `drive`." if arm.carries in scene.body_names else suggest(arm.carries, driven)
            raise fault(key, f"'{arm.carries}' is not a driven body. {cure}")
        if (other := carriers.setdefault(arm.carries, name)) != name:
            raise fault(key, f"the arm '{other}' carries '{arm.carries}' already. Remove one of them.")


def _check_ros(scene: Scene) -> None:
    moving, driven = [body.name for body in scene.bodies if body.free], [body.name for body in scene.driven]
    for key, names in (("poses", moving), ("offsets", moving), ("set_points", driven), ("forces", driven)):
        for name in getattr(scene.ros, key).keys() - names:
            kind = "a body that moves" if names is moving else "a driven body"
            raise fault(f"ros.{key}.{name}", f"'{name}' is not {kind}. {suggest(name, names)}")
    users: dict[str, str] = {}
    for key in ("poses", "set_points", "forces"):
        for name, topic in getattr(scene.ros, key).items():
            here = f"ros.{key}.{name}"
            if (other := users.setdefault(topic.lstrip("/"), here)) != here:
                raise fault(here, f"'{topic}' is the topic of {other} too. Give each its own.")
