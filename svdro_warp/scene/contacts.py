"""Decides which pairs of bodies collide, and with what friction."""

import itertools

from svdro_warp.scene.bodies import check_name
from svdro_warp.scene.errors import Sources, suggest
from svdro_warp.scene.format.schema import ContactEntry, SceneFile
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.loads import Loads
from svdro_warp.scene.model import GROUND, Body, Contact


def build_contacts(
    file: SceneFile, bodies: tuple[Body, ...], frictions: dict[str, float], sources: Sources
) -> tuple[Contact, ...]:
    """The pairs that the file names, in its order, then every other pair that can touch."""
    if file.ground is not None:
        frictions = frictions | {GROUND: file.ground.friction}
    entries = dict(file.contacts)
    named: dict[frozenset[str], str] = {}
    for name, entry in entries.items():
        _check_entry(name, entry, list(frictions), named, sources)
        named[frozenset(entry.between)] = name
    for pair in _pairs_that_can_touch(bodies, has_ground=file.ground is not None):
        if frozenset(pair) not in named:
            name = "-".join(pair)
            while name in entries:
                name += "_"
            entries[name] = ContactEntry(between=pair)
    restitutions = {body.name: body.restitution for body in bodies}
    restitutions[GROUND] = file.ground.restitution if file.ground else None
    loads = Loads(bodies)
    return tuple(
        _contact(name, entry, frictions, restitutions, loads.firmness(*entry.between))
        for name, entry in entries.items()
        if entry.enabled
    )


def _check_entry(
    name: str, entry: ContactEntry, members: list[str], named: dict[frozenset[str], str], sources: Sources
) -> None:
    check_name(name, f"contacts.{name}", sources)
    key = f"contacts.{name}.between"
    for member in entry.between:
        if member == GROUND and member not in members:
            raise sources.error(key, "the scene has no ground. Add `ground: {friction: 0.5}`.")
        if member not in members:
            raise sources.error(key, f"'{member}' is not a body. {suggest(member, members)}")
    if entry.between[0] == entry.between[1]:
        raise sources.error(key, "names one body twice. Give two different bodies.")
    if twin := named.get(frozenset(entry.between)):
        raise sources.error(key, f"this pair is already the contact '{twin}'. Change that entry instead.")


def _pairs_that_can_touch(bodies: tuple[Body, ...], *, has_ground: bool) -> list[tuple[str, str]]:
    """A body never touches its parent or its asset's links, nor the ground if its joint keeps it level."""
    pairs = [
        (a.name, b.name)
        for a, b in itertools.combinations(bodies, 2)
        if (a.free or b.free)
        and not (_is_child(a, b) or _is_child(b, a) or (a.link_of or a.name) == (b.link_of or b.name))
    ]
    return pairs + [(body.name, GROUND) for body in bodies if has_ground and _can_reach_ground(body)]


def _is_child(body: Body, of: Body) -> bool:
    return body.joint is not None and body.joint.parent == of.name


def _can_reach_ground(body: Body) -> bool:
    if body.joint and body.joint.parent is None:
        rise = abs(rotation_matrix(body.orientation)[2] @ body.joint.axis)
        return rise > 1e-6 if body.joint.kind == "slide" else rise < 1 - 1e-12
    if {"z", "roll", "pitch"}.intersection(body.free):
        return True
    return bool(body.free) and body.position[2] + bounds(body.shapes, body.orientation)[0, 2] <= 1e-9


def _contact(
    name: str,
    entry: ContactEntry,
    frictions: dict[str, float],
    restitutions: dict[str, float | None],
    firmness: float,
) -> Contact:
    a, b = entry.between
    stated = [value for value in (restitutions[a], restitutions[b]) if value is not None]
    return Contact(
        name=name,
        between=(b, a) if a == GROUND else (a, b),
        friction=(frictions[a] + frictions[b]) / 2 if entry.friction is None else entry.friction,
        stiffness=entry.stiffness * (1.0 if "stiffness" in entry.model_fields_set else firmness),
        damping=entry.damping * (1.0 if "damping" in entry.model_fields_set else firmness),
        creep_speed=entry.creep_speed,
        pressure_spread=entry.pressure_spread,
        restitution=sum(stated) / max(len(stated), 1) if entry.restitution is None else entry.restitution,
        rolling_friction=entry.rolling_friction,
        torsional_friction=entry.torsional_friction,
    )
