"""Where UsdPhysics has a rule of its own: disabled bodies, collision groups, and what it ignores."""

import pytest
from scene.samples import prim, stage

from svdro_warp.scene import load_scene


def cube(name, x=0, *lines, api="RigidBody Collision"):
    return prim("Cube", name, "double size = 0.1", *lines, api=api, translate=(x, 0, 0))


def group(name, members, *lines):
    return prim("PhysicsCollisionGroup", name, f"rel collection:colliders:includes = [{members}]", *lines)


@pytest.fixture
def scene_of(write):
    return lambda *prims: load_scene(write(stage("".join(prims)), "model.usda"))


def test_a_disabled_child_body_is_part_of_its_parent(write, scene_of):
    handle = cube("Handle", 0.1, "bool physics:rigidBodyEnabled = 0")
    whole = scene_of(
        prim("Xform", "Cup", cube("Bowl", api="Collision"), prim("Xform", "Side", handle), api="RigidBody")
    )
    for scene in (whole, load_scene(write("format: 1\nbodies: {cup: {asset: model.usda}}"))):
        (cup,) = scene.bodies
        assert (
            len(cup.shapes) == 2 and cup.mass == pytest.approx(2) and cup.com == pytest.approx((0.05, 0, 0))
        )


MERGE, INVERT = 'string physics:mergeGroup = "m"', "bool physics:invertFilteredGroups = 1"
FILTER = "rel physics:filteredGroups = [</Other>]"


@pytest.mark.parametrize(
    ("groups", "touching"),
    [
        (group("G", "</A>", FILTER) + group("Other", "</C>"), ["A-B", "B-C"]),
        (group("G", "</A>", FILTER, MERGE) + group("H", "</B>", MERGE) + group("Other", "</C>"), ["A-B"]),
        (group("G", "</A>", FILTER) + group("H", "</B>", MERGE) + group("Other", "</C>", MERGE), ["B-C"]),
        (group("G", "</A>", FILTER, INVERT) + group("Other", "</B>"), ["A-B", "B-C"]),
        (group("G", "</A>, </B>", FILTER, INVERT) + group("Other", "</C>"), ["A-C", "B-C"]),
    ],
    ids=["plain", "merged filter", "merged target", "inverted and no group", "inverted within itself"],
)
def test_collision_groups_follow_the_schema(scene_of, groups, touching):
    scene = scene_of(cube("A"), cube("B", 1), cube("C", 2), groups)
    assert [contact.name for contact in scene.contacts] == touching


def test_filtering_a_part_of_a_body_gets_a_warning(scene_of):
    pair = prim(
        "Xform", "A", cube("One", api="Collision"), cube("Two", 0.1, api="Collision"), api="RigidBody"
    )
    with pytest.warns(UserWarning, match="only some colliders of 'A' and 'B'"):
        scene = scene_of(pair, cube("B", 1), group("G", "</A/One>", FILTER), group("Other", "</B>"))
    assert scene.contacts == ()


@pytest.mark.parametrize(
    ("line", "api", "warning", "mass"),
    [
        ("float physics:density = 7800", "", "physics:density without PhysicsMassAPI. It is used", 7.8),
        ("float physics:mass = 3", "", "physics:mass without PhysicsMassAPI. It is ignored", 1),
        ("double physics:mass = 3", "Mass", "`double` physics:mass. It is used.*`float physics:mass`", 3),
        ("double3 physics:centerOfMass = (0, 0, 0)", "Mass", "`double3` physics:centerOfMass", 1),
        ("double3 physics:velocity = (1, 0, 0)", "", "`double3` physics:velocity", 1),
    ],
)
def test_an_attribute_that_other_tools_ignore_is_named(scene_of, line, api, warning, mass):
    with pytest.warns(UserWarning, match=warning):
        scene = scene_of(cube("A", 0, line, api=f"RigidBody Collision {api}"))
    assert scene.bodies[0].mass == pytest.approx(mass)


def test_restitution_comes_from_the_physics_material(scene_of):
    ball = cube("A", 0, "rel material:binding:physics = </Rubber>", api="RigidBody Collision MaterialBinding")
    bouncy = "float physics:restitution = 0.75"
    bodies = scene_of(ball, cube("B", 1), prim("Material", "Rubber", bouncy, api="Material")).bodies
    assert [body.restitution for body in bodies] == [0.75, None]
    with pytest.warns(UserWarning, match="physics:restitution without PhysicsMaterialAPI"):
        assert scene_of(ball, prim("Material", "Rubber", bouncy)).bodies[0].restitution is None
