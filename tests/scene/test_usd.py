"""USD as tools write it: units, transforms, composition, MassAPI and whole stages."""

import numpy as np
import pytest
from pxr import Usd, UsdUtils
from scene.samples import mesh, prim, stage
from scene.usd_reference import usd_mass_properties
from scipy.spatial.transform import Rotation

from svdro_warp.scene import limits, load_scene, shipped_scenes
from svdro_warp.scene.geometry import bounds

ASSETS = shipped_scenes()["pusht"].parents[1] / "assets"


@pytest.fixture
def body_of(write):
    """The body that a scene gets from this USD text, or from a file."""

    def load(usd, keys=None, **asset):
        path = write(usd, "model.usda") if isinstance(usd, str) else usd
        entry = {"asset": {"path": path, **asset}} | (keys or {})
        return load_scene(write("format: 1"), {"bodies.it": entry}).bodies[0]

    return load


def cube(name="Cube", *lines, api="Collision", **options):
    return prim("Cube", name, "double size = 1", *lines, api=api, **options)


def body(*lines, name="Body", api="RigidBody Mass", **options):
    return prim("Xform", name, *lines, api=api, **options)


def material(name, **values):
    return prim("Material", name, *(f"float physics:{k} = {v}" for k, v in values.items()), api="Material")


BRICK = cube(translate=(0.1, 0.2, 0.3), scale=(0.2, 0.4, 0.6))
MASS = "float physics:mass = 2"
SAME_BRICK = {
    "metres": stage(body(MASS, BRICK)),
    "centimetres and grams": stage(
        body("float physics:mass = 2000", cube(translate=(10, 20, 30), scale=(20, 40, 60))),
        metres=0.01,
        kilograms=0.001,
    ),
    "density in g/cm^3": stage(
        body(f"float physics:density = {2 / 48}", cube(translate=(10, 20, 30), scale=(20, 40, 60))),
        metres=0.01,
        kilograms=0.001,
    ),
    "y up": stage(body(MASS, cube(translate=(0.1, 0.3, -0.2), scale=(0.2, 0.6, 0.4))), up="Y"),
    "y up by a turned root": stage(body(MASS, BRICK, rotateX=-90), up="Y"),
    "scaled parent": stage(
        prim(
            "Xform",
            "Parent",
            body(MASS, cube(translate=(0.5, 0.5, 0.5))),
            translate=(5, 0, 0),
            scale=(0.2, 0.4, 0.6),
        )
    ),
    "mirrored": stage(body(MASS, cube(translate=(-0.1, 0.2, 0.3), scale=(0.2, 0.4, 0.6)), scale=(-1, 1, 1))),
    "turned": stage(body(MASS, cube(translate=(0.1, 0.2, 0.3), rotateZ=90, scale=(0.4, -0.2, 0.6)))),
    "referenced": stage(body(MASS, prim("Xform", "Part", meta="references = @part.usda@"))),
    "payload": stage(body(MASS, prim("Xform", "Part", meta="payload = @part.usda@"))),
    "instanced": stage(
        body(MASS, prim("Xform", "Part", meta="references = @part.usda@\ninstanceable = true"))
    ),
    "beside a floor": stage(body(MASS, BRICK) + cube("Floor")),
    "disabled collider": stage(body(MASS, BRICK, cube("Off", "bool physics:collisionEnabled = 0"))),
}


def assert_is_the_brick(brick):
    assert [shape.kind for shape in brick.shapes] == ["box"]
    assert bounds(brick.shapes) == pytest.approx(np.array([[0, 0, 0], [0.2, 0.4, 0.6]]), abs=1e-6)
    assert brick.mass == pytest.approx(2) and brick.com == pytest.approx((0.1, 0.2, 0.3))
    assert brick.inertia == pytest.approx(np.diag([0.52, 0.4, 0.2]) / 6, abs=1e-6)


@pytest.mark.parametrize("way", SAME_BRICK)
def test_one_body_written_many_ways(write, body_of, way):
    write(stage(prim("Xform", "Part", BRICK), default="Part"), "part.usda")
    assert_is_the_brick(body_of(SAME_BRICK[way]))


def test_binary_and_zipped_files(write, body_of, tmp_path):
    text = write(SAME_BRICK["y up"], "brick.usda")
    Usd.Stage.Open(str(text)).Export(str(tmp_path / "brick.usdc"))
    assert UsdUtils.CreateNewUsdzPackage(str(tmp_path / "brick.usdc"), str(tmp_path / "brick.usdz"))
    assert_is_the_brick(body_of(tmp_path / "brick.usdc"))
    assert_is_the_brick(body_of(tmp_path / "brick.usdz"))


def compound(on_body="", on_box=""):
    bound = "rel material:binding:physics = </Wood>"
    parts = (
        cube("Box", on_box, api="Collision Mass", translate=(0.3, 0, 0), rotateZ=30, scale=(0.2, 0.4, 0.1)),
        prim(
            "Sphere",
            "Ball",
            "double radius = 0.1",
            bound,
            api="Collision MaterialBinding",
            translate=(0, 0.2, 0.1),
        ),
        prim("Cylinder", "Rod", 'token axis = "X"', api="Collision", rotateY=20, scale=(0.2, 0.05, 0.05)),
    )
    return stage(body(on_body, *parts) + material("Wood", density=600))


@pytest.mark.parametrize(
    ("on_body", "on_box"),
    [
        ("", ""),
        (MASS, ""),
        ("float physics:density = 300", ""),
        ("float physics:density = 300", "float physics:density = 2000"),
        ("", "float physics:mass = 5"),
        (MASS, "float physics:mass = 5"),
        ("point3f physics:centerOfMass = (-inf, -inf, -inf)\nquatf physics:principalAxes = (0, 0, 0, 0)", ""),
        (
            f"{MASS}\npoint3f physics:centerOfMass = (0.1, 0, 0.2)\n"
            "float3 physics:diagonalInertia = (2, 3, 4)\nquatf physics:principalAxes = (0.8, 0.6, 0, 0)",
            "",
        ),
    ],
)
def test_mass_properties_agree_with_usdphysics(write, body_of, on_body, on_box):
    path = write(compound(on_body, on_box), "model.usda")
    ours, (mass, com, inertia) = body_of(path), usd_mass_properties(path, "/Body")
    assert ours.mass == pytest.approx(mass, rel=1e-5) and ours.com == pytest.approx(com, abs=1e-6)
    assert ours.inertia == pytest.approx(inertia, abs=1e-4 * inertia.max())


def test_a_density_that_usdphysics_ignores_is_ignored_aloud(write, body_of):
    path = write(compound().replace("float physics:density", "double physics:density"), "model.usda")
    with pytest.warns(UserWarning, match="/Wood has a `double` physics:density. It is ignored"):
        assert body_of(path).mass == pytest.approx(usd_mass_properties(path, "/Body")[0])


def test_blocked_attributes_are_unset(body_of):
    blocked = (
        "float physics:mass = None\npoint3f physics:centerOfMass = None\nquatf physics:principalAxes = None"
    )
    assert body_of(compound(blocked, "float physics:density = None")) == body_of(compound())


@pytest.mark.parametrize(
    ("shape", "kind", "size", "volume"),
    [
        (prim("Sphere", "S", scale=(1, 2, 3)), "mesh", (2, 4, 6), 8 * np.pi),
        (prim("Cylinder", "S", 'token axis = "Y"', scale=(2, 3, 2)), "cylinder", (4, 6, 4), 24 * np.pi),
        (prim("Capsule", "S", 'token axis = "X"'), "capsule", (2, 1, 1), np.pi / 4 + np.pi / 6),
        (prim("Cone", "S"), "mesh", (2, 2, 2), 2 * np.pi / 3),
        (prim("Cylinder_1", "S", "double radiusTop = 0.5"), "mesh", (2, 2, 2), 7 * np.pi / 6),
        (prim("Capsule_1", "S"), "capsule", (1, 1, 2), np.pi / 4 + np.pi / 6),
        (prim("Xform", "P", cube(api="", rotateZ=45), scale=(2, 1, 1)), "mesh", (8**0.5, 2**0.5, 1), 2),
    ],
    ids=["ellipsoid", "cylinder", "capsule", "cone", "frustum", "capsule_1", "sheared"],
)
def test_a_primitive_becomes_a_hull_only_when_it_must(body_of, shape, kind, size, volume):
    solid = body_of(stage(shape))
    assert [shape.kind for shape in solid.shapes] == [kind]
    assert np.ptp(bounds(solid.shapes), axis=0) == pytest.approx(size, rel=0.04)
    assert solid.mass == pytest.approx(1000 * volume, rel=1e-4)


def test_scene_keys_override_the_asset(body_of):
    ball = {"shape": {"sphere": {"radius": 0.1}}, "color": [1, 0, 0]}
    simplified = body_of(SAME_BRICK["metres"], ball)
    assert [shape.kind for shape in simplified.shapes] == ["sphere"] and simplified.mass == 2
    assert [visual.color for visual in simplified.visuals] == [(1, 0, 0)]
    assert body_of(SAME_BRICK["metres"], {"density": 500}, scale=0.5).mass == pytest.approx(3)


def test_an_edited_file_is_read_again(write, body_of):
    held_open = Usd.Stage.Open(str(write(SAME_BRICK["metres"], "model.usda")))
    assert body_of(SAME_BRICK["metres"].replace("mass = 2", "mass = 3")).mass == 3 and held_open


def test_shipped_assets(body_of):
    block, cup, glass = (body_of(ASSETS / f"{name}.usda") for name in ("t_block", "cup", "wine_glass"))
    assert bounds(block.shapes) == pytest.approx(np.array([[-0.3, -0.5, -0.05], [0.3, 0.1, 0.05]]))
    assert block.inertia == pytest.approx(
        usd_mass_properties(ASSETS / "t_block.usda", "/TBlock")[2], abs=1e-7
    )
    assert block.com == pytest.approx((0, -0.12, 0)) and not block.visuals
    assert np.diag(cup.inertia) == pytest.approx([0.035 / 12, 0.035 / 12, 0.000625])
    outline = np.array([[-0.04, -0.04, 0], [0.04, 0.04, 0.2]])
    (surface,) = glass.visuals
    assert bounds(glass.shapes) == pytest.approx(outline)
    assert np.percentile(surface.vertices, [0, 100], axis=0) == pytest.approx(outline)
    assert (glass.mass, glass.com[2]) == pytest.approx((0.2, 0.09)) and surface.opacity < 1


def bound_to(name):
    return cube(
        "Shape",
        f"rel material:binding:physics = </{name}>",
        api="Collision MaterialBinding",
        scale=(10, 20, 10),
    )


WORLD = stage(
    prim("PhysicsScene", "Physics", "float physics:gravityMagnitude = 162")
    + body(
        "vector3f physics:velocity = (100, 0, 0)",
        "vector3f physics:angularVelocity = (0, 180, 0)",
        "point3f physics:centerOfMass = (0, 0, -5)",
        bound_to("Rubber"),
        name="Top",
        translate=(0, 50, 20),
        rotateY=90,
    )
    + body(
        "rel physics:filteredPairs = </Top>",
        bound_to("Ice"),
        name="Ghost",
        api="RigidBody FilteredPairs",
        translate=(0, 50, 20),
    )
    + body("bool physics:kinematicEnabled = 1", bound_to("Ice"), name="Post", translate=(100, 10, 0))
    + prim("Plane", "ground", 'token axis = "Y"', api="Collision")
    + material("Rubber", dynamicFriction=0.9, staticFriction=1.2)
    + material("Ice", staticFriction=0.1),
    metres=0.01,
    up="Y",
)


def test_a_whole_stage_is_a_scene(write):
    scene = load_scene(write(WORLD, "world.usda"))
    top, _, post, floor = scene.bodies
    assert scene.body_names == ["Top", "Ghost", "Post", "ground_"]
    assert scene.gravity == pytest.approx((0, 0, -1.62))
    assert top.position == pytest.approx((0, -0.2, 0.5)) and top.com == pytest.approx((0, 0.05, 0))
    assert Rotation.from_quat(top.orientation).as_rotvec() == pytest.approx((0, 0, np.pi / 2))
    assert np.ptp(bounds(top.shapes), axis=0) == pytest.approx((0.1, 0.1, 0.2))
    assert top.angular_velocity == pytest.approx((0, 0, np.pi))
    assert top.velocity == pytest.approx((1, 0.05 * np.pi, 0))
    assert post.free == floor.free == ()
    assert Rotation.from_quat(floor.shapes[0].orientation).apply([0, 0, 1]) == pytest.approx((0, 0, 1))
    frictions = {contact.name: contact.friction for contact in scene.contacts}
    expected = {"Top-Post": 0.5, "Top-ground_": 0.7, "Ghost-Post": 0.1, "Ghost-ground_": 0.3}
    assert frictions == pytest.approx(expected)


def test_a_stage_can_be_extended(write):
    write(WORLD, "usd/world.usda")
    scene = load_scene(write("extends: usd/world.usda\nbodies: {Top: {force_limit: {x: 1}}}"))
    assert scene.control_names == ["Top.x"] and len(scene.bodies) == 4


def test_collision_groups_filter_pairs(write):
    members = "rel collection:colliders:includes = [</Top>, </Post/Shape>]"
    group = prim("PhysicsCollisionGroup", "Group", members, "rel physics:filteredGroups = </Group>")
    names = [contact.name for contact in load_scene(write(WORLD + group, "world.usda")).contacts]
    assert names == ["Top-ground_", "Ghost-Post", "Ghost-ground_"]


HINGE = prim("PhysicsSphericalJoint", "Hinge", "rel physics:body0 = </Top>")


def test_a_prim_is_selected_unless_its_joint_is_not_modelled(write, body_of, refusal):
    assert body_of(WORLD + HINGE, prim="Post").mass == pytest.approx(2)
    assert body_of(WORLD, prim="/Top").com == pytest.approx((-0.05, 0, 0))
    path = write(WORLD + HINGE, "world.usda")
    assert "PhysicsSphericalJoint /Hinge" in str(refusal(path))
    jointed = write("format: 1\nbodies: {it: {asset: {path: world.usda, prim: Top}}}")
    assert "PhysicsSphericalJoint /Hinge" in str(refusal(jointed))


@pytest.mark.parametrize(
    ("usd", "asset", "cause"),
    [
        (WORLD, "model.usda", "3 rigid bodies: /Top, /Ghost, /Post"),
        (WORLD, "{path: model.usda, prim: /Tip}", "Did you mean '/Top'?"),
        (WORLD, "modle.usda", "Did you mean 'model.usda'?"),
        (WORLD, "scene.yaml", "not USD"),
        ("#usda 1.0\ndef {", "model.usda", "not a valid USD file"),
        (stage(body()), "model.usda", "no enabled collider"),
        (stage(body(BRICK, meta="references = @gone.usda@")), "model.usda", "gone.usda"),
        (stage(body(cube(scale=(1, 0, 1)))), "model.usda", "scale of zero"),
        (stage(body("float physics:mass = -1", BRICK)), "model.usda", "/Body: has a physics:mass of -1"),
        (stage(body("float3 physics:diagonalInertia = (1, 1, 5)", BRICK)), "model.usda", "diagonalInertia"),
        (stage(prim("Sphere", "S", "double radius = nan")), "model.usda", "radius of nan"),
        (stage(mesh("M", np.eye(3), [[0, 1, 7]])), "model.usda", "do not match"),
        (stage(mesh("M", np.zeros((3, 3)), [[0, 1, 2]])), "model.usda", "no area"),
        (stage(BRICK + prim("PointInstancer", "Many")), "model.usda", "PointInstancer /Many"),
        (stage(body('string physics:mass = "1 kg"', BRICK)), "model.usda", "Declare it as float"),
        (stage(BRICK, metres=0), "model.usda", "metersPerUnit"),
    ],
    ids=lambda value: "" if value.startswith("#") else value,
)
def test_a_bad_asset_is_refused_at_its_line(write, refusal, usd, asset, cause):
    write(usd, "model.usda")
    error = refusal(write(f"format: 1\nbodies:\n  it:\n    asset: {asset}"))
    assert (error.line, error.key) == (4, "bodies.it.asset") and cause in error.message


@pytest.mark.parametrize("limit", ["USD_BYTES", "USD_PRIMS", "MESH_TRIANGLES", "SHAPES"])
def test_limits(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    assert "the limit" in str(refusal(ASSETS / "wine_glass.usda"))
