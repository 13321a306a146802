"""A scene in words, as it was understood."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from svdro_warp.scene.format.sections import Distribution, Event, Goal
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.model import AXES, Body, Contact, Joint, Scene


def describe(scene: Scene) -> str:
    """Plain text that lists the bodies, masses, contacts, controls, priors and task."""
    settings = scene.controller
    limits = zip(scene.control_names, scene.control_limits, strict=True)
    nominal = scene.parameters
    tables: dict[str, list[tuple[str, ...]]] = {
        "Bodies": [_BODY_HEADINGS, *map(_body_row, scene.bodies)],
        "Contacts": [_CONTACT_HEADINGS, *map(_contact_row, scene.contacts)] if scene.contacts else [],
        "Controls": [(name, f"up to {limit:g} {_unit_of(scene, name)}") for name, limit in limits],
        "Priors": [
            (name, _law(prior), f"nominal {nominal[name]:.4g}") for name, prior in scene.uncertain.items()
        ],
        "Events": [(_event(event),) for event in scene.events],
    }
    if task := scene.task:
        tables[f"Task, within {task.time_limit:g} s" + ", all goals at once" * task.together] = [
            *((f"goal {number}", _goal(goal)) for number, goal in enumerate(task.goals, 1)),
            ("failures", ", ".join(task.failures) or "none"),
            ("costs", ", ".join(task.costs) or "automatic"),
        ]
    heading = (
        f"{scene.name} ({scene.path})\n"
        f"Steps of {1000 * scene.dt:g} ms, gravity {_numbers(scene.gravity)} m/s^2, "
        f"{'a' if scene.has_ground else 'no'} ground plane\n"
        f"Method {settings.method}: {settings.samples} samples x {settings.particles} particles, "
        f"{settings.horizon:g} s ahead"
    )
    return "\n\n".join([heading, *(f"{title}\n{aligned(rows)}" for title, rows in tables.items() if rows)])


_BODY_HEADINGS = ("name", "shapes", "size (m)", "mass (kg)", "inertia", "centre of mass", "position", "free")
_CONTACT_HEADINGS = ("name", "between", "friction", "stiffness", "damping", "creep speed")


def _body_row(body: Body) -> tuple[str, ...]:
    kinds = Counter(shape.kind for shape in body.shapes)
    size = np.ptp(bounds(body.shapes), axis=0)
    mass = f"{body.mass:.4g}", f"{body.largest_moment:.4g}", _numbers(body.com)
    return (
        body.name,
        ", ".join(kind if count == 1 else f"{kind} x{count}" for kind, count in kinds.items()),
        "endless" if body.is_endless else " x ".join(f"{length:.4g}" for length in size),
        *(("driven", "", "") if body.drive else mass),
        _numbers(body.position),
        _joint(body.joint) if body.joint else "all" if body.free == AXES else " ".join(body.free) or "fixed",
    )


def _joint(joint: Joint) -> str:
    limits = f" within {_numbers(joint.limits)}" if joint.limits else ""
    return f"{joint.kind} {_numbers(joint.axis)} to {joint.parent or 'the world'}{limits}"


def _contact_row(contact: Contact) -> tuple[str, ...]:
    numbers = (contact.friction, contact.stiffness, contact.damping, contact.creep_speed)
    return (contact.name, ", ".join(contact.between), *(f"{number:g}" for number in numbers))


def _unit_of(scene: Scene, control: str) -> str:
    name, _, axis = control.rpartition(".")
    body = scene.bodies[scene.body_names.index(name)]
    is_linear = body.joint.kind == "slide" if body.joint else axis in AXES[:3]
    return (("N m", "N"), ("rad/s", "m/s"))[bool(body.drive)][is_linear]


def _law(distribution: Distribution) -> str:
    return f"{distribution.kind} {_numbers(getattr(distribution, distribution.kind))}"


def _goal(goal: Goal) -> str:
    if goal.joint is not None:
        return f"{goal.body}'s joint at {goal.joint:g} within {goal.tolerance.joint:g}"
    frame = f" on {goal.relative_to}" if goal.relative_to else ""
    text = f"{goal.body} at {_numbers(goal.position)}{frame} within {goal.tolerance.position:g} m"
    if goal.yaw is not None:
        text += f", yaw {goal.yaw:.4g} within {goal.tolerance.yaw:.4g} rad"
    if goal.orientation is not None:
        text += f", orientation {_numbers(goal.orientation)} within {goal.tolerance.orientation:.4g} rad"
    return text + (f", tilt under {goal.tolerance.tilt:.4g} rad" if goal.tolerance.tilt else "")


def effects_of(event: Event) -> str:
    effects = [f"{name} = {value:g}" for name, value in event.set.items()]
    effects += [f"{name} moved" for name in event.displace]
    if event.add_mass:
        effects.append(f"{event.add_mass.mass:g} kg added to {event.add_mass.body}")
    return ", ".join(effects)


def _event(event: Event) -> str:
    goal = "each goal" if event.at_goal == "each" else f"goal {event.at_goal}"
    return f"at {goal if event.at_time is None else f'{event.at_time:g} s'}: {effects_of(event)}"


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(f'{round(value, 9) + 0.0:.4g}' for value in values)}]"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
