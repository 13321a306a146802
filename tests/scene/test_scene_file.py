"""What a scene file means, and how a wrong one is refused."""

import codecs
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scene.samples import SCENE

from svdro_warp.scene import fingerprint, limits, load_scene, shipped_scenes
from svdro_warp.scene.describe import describe


def test_bodies_and_controls_keep_their_order(write):
    scene = load_scene(write(SCENE))
    assert scene.body_names == ["block", "left", "right", "wall"]
    assert scene.control_names == ["left.x", "left.y", "right.x", "right.y"]
    assert scene.control_limits.tolist() == [10, 5, 10, 5]
    assert (scene.dt, scene.iterations) == (0.005, 4)
    assert scene.initial_state()[2].tolist() == [0.5, 0, 0.051, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]


def test_only_pairs_that_can_touch_collide(write):
    contacts = {contact.name: contact for contact in load_scene(write(SCENE)).contacts}
    pairs = ["block-left", "block-right", "block-wall", "left-right", "left-wall", "right-wall"]
    assert list(contacts) == ["floor", *pairs]
    assert contacts["floor"].between == ("block", "ground")
    assert contacts["floor"].friction == pytest.approx(0.3)
    assert contacts["block-left"].friction == pytest.approx(0.35)


def test_a_pair_can_be_switched_off_or_on(write):
    changes = {
        "contacts.ghost": {"between": ["left", "right"], "enabled": False},
        "contacts.skid": {"between": ["right", "ground"]},
        "bodies.left.position.2": 0.05,
    }
    names = {contact.name for contact in load_scene(write(SCENE), changes).contacts}
    assert {"skid", "left-ground"} <= names and not {"ghost", "left-right"} & names


def test_mass_keys(write):
    path = write(SCENE)
    moments = np.array([0.02, 0.05, 0.05]) / 12
    dense = load_scene(path, {"bodies.block.density": 500}).bodies[0]
    assert dense.mass == pytest.approx(1.0) and np.diag(dense.inertia) == pytest.approx(moments)
    given = load_scene(path, {"bodies.block": {"inertia": 1.0, "com": [0.01, 0, 0]}}).bodies[0]
    assert np.diag(given.inertia) == pytest.approx([0.4, 1, 1]) and given.com == (0.01, 0, 0)


MISTAKES = [
    ("    mass: 0.5", "    mas: 0.5", "bodies.block.mas", "Did you mean 'mass'?"),
    ("    mass: 0.5", "    mass: -0.5", "bodies.block.mass", "above 0"),
    ("    mass: 0.5", "    mass: .nan", "bodies.block.mass", "NaN"),
    ("    mass: 0.5", "    mass: true", "bodies.block.mass", "a number"),
    ("    mass: 0.5", "    mass: 0,5", "bodies.block.mass", "a number"),
    ("    friction: 0.2", "    mass: 2", "bodies.block.mass", "twice, first on line 7"),
    ("    friction: 0.2", "\tfriction: 0.2", "", "not tabs"),
    ("    friction: 0.2", "    friction: !!python/name:math.pi", "bodies.block.friction", "tag"),
    ("    friction: 0.2", "    asset: gone.usda", "bodies.block.asset", "no such file"),
    ("physics: {dt", "physics:\xa0{dt", "", "no-break space"),
    ("dt: 5e-3", "dt: 0", "physics.dt", "at least"),
    ("dt: 5e-3", "dt:5e-3", "physics.dt:5e-3", "space after the colon"),
    ("dt: 5e-3", "dt: 1,5", "physics.5", "point, not a comma"),
    ("format: 1", "format: 2", "format", "Upgrade"),
    ("[0, 0, 0.05]", "[0, 0]", "bodies.block.position", "too few"),
    ("[0, 0, 0.05]", "[0, 0, 0]", "bodies.block.position", "'block' and 'ground' start 0.05 m inside"),
    ("[-0.5, 0, 0.051]", "[-0.1, 0, 0.051]", "bodies.left.position", "inside each other"),
    ("{box: {size", "{cube: {size", "bodies.block.shape.cube", "sphere, box"),
    ("radius: 0.02", "radius: -1", "bodies.wall.shape.1.capsule.radius", "at least"),
    ("[0.7071, 0, 0, 0.7071]", "[0, 0, 0, 0]", "bodies.wall.shape.1.orientation", "unit quaternion"),
    ("[0, 0, 0.1]]}}", "[0.1, 0.1, 0]]}}", "bodies.wall.shape.2.mesh.vertices", "one plane"),
    ("free: [y, x]", "free: [y, x, yow]", "bodies.left.free.2", "Did you mean 'yaw'?"),
    ("{y: 5, x: 10}", "{z: 5}", "bodies.left.force_limit.z", "locked"),
    ("*pusher", "*puser", "", "undefined alias 'puser'. Give it an anchor"),
    ("  wall:", "  wall.1:", "bodies.wall.1", "no dot"),
    ("[ground, block]", "[ground, blok]", "contacts.floor.between", "Did you mean 'block'?"),
    ("[0.1, 2]", "[2, 0.1]", "uncertain.block.mass.uniform", "inverted"),
    ("[0.1, 2]", "[0, 2]", "uncertain.block.mass.uniform", "above 0"),
    ("[0.1, 2]", "[2, 2]", "uncertain.block.mass.uniform", "no width"),
    ("[0.1, 2]}", "[0.1, 2], normal: [1, 1]}", "uncertain.block.mass", "exactly one"),
    ("floor.friction", "flor.friction", "uncertain.flor.friction", "Did you mean 'floor.friction'?"),
    ("{block.inertia", "{block.inertie", "truth.parameters.block.inertie", "'block.inertia'"),
    ("start: {block", "start: {brick", "truth.start.brick", "not a body"),
    ("at_goal: 1", "at_goal: 2", "events.0.at_goal", "last goal is 1"),
    ("at_goal: 1, ", "", "events.0", "exactly one"),
    ("block.mass: 1}", "block.mass: 0}", "events.0.set.block.mass", "above 0"),
    ("{body: block, position", "{position", "task.goals.0", "needs the key `body`"),
    ("other: block", "other: nobody", "task.costs.near.other", "not a body"),
    ("samples: 16", "samples: 16, horizon: 1e7", "controller", "Reduce controller.samples"),
]


@pytest.mark.parametrize(("right", "wrong", "key", "cure"), MISTAKES)
def test_a_mistake_is_refused_with_its_file_line_key_and_cure(write, refusal, right, wrong, key, cure):
    path = write(SCENE.replace(right, wrong, 1))
    line = SCENE[: SCENE.index(right)].count("\n") + 1
    error = refusal(path)
    assert (error.file, error.line, error.key) == (path, line, key)
    assert str(error).startswith(f"{path}:{line}: {key}") and cure in str(error)


def test_only_a_fixed_body_has_a_plane_or_needs_no_mass(write, refusal):
    path = write(SCENE)
    slope = {"shape": {"plane": {}}, "position": [0, 0, -1]}
    assert load_scene(path, {"bodies.slope": slope | {"free": []}}).bodies[-1].mass > 0
    assert "cannot move" in refusal(path, {"bodies.slope": slope | {"mass": 1}}).message
    assert "needs a `mass`" in refusal(path, {"bodies.block.mass": None}).message


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: f"%YAML 1.1\n---\n{text}...\n".encode(),
    ],
)
def test_encodings_and_line_ends_mean_the_same(write, encode):
    text = SCENE.replace("block", "Klötzchen 块")
    path = write(text, "szène/föhn.yaml")
    expected = load_scene(path)
    path.write_bytes(encode(text))
    assert load_scene(path) == expected and expected.body_names[0] == "Klötzchen 块"


def test_a_legacy_code_page_is_not_guessed(write, refusal):
    path = write("")
    path.write_bytes(SCENE.replace("wall", "Wänd").encode("cp1252"))
    assert refusal(path).line == 19 and "UTF-8" in refusal(path).message


@pytest.mark.parametrize("name", ["no", "y", "on", "null", "1", "2026-01-01"])
def test_names_stay_text(write, name):
    assert load_scene(write(SCENE.replace("wall", name))).body_names[-1] == name


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(30))
BALL = "{shape: {sphere: {radius: 1}}, free: []}"
ROUND = np.random.default_rng(0).normal(size=(400, 3))
ROUND = (ROUND / np.linalg.norm(ROUND, axis=1, keepdims=True)).tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * (limits.FILE_BYTES + 1), "KiB"),
        (LAUGHS, "values"),
        ("a: &a 1\nb: [" + "*a, " * limits.VALUES + "]", "aliases"),
        ("a: " + "[" * 100_000, "nested"),
        ("a: &a [*a]", "nested"),
        ("format: 1\nbodies:\n" + "".join(f"  b{i}: {BALL}\n" for i in range(65)), "at most 64"),
        (f"format: 1\nbodies:\n  a: {{mass: 1, shape: {{mesh: {{vertices: {ROUND}}}}}}}", "256 vertices"),
        ("", "not a scene"),
        ("a: 1\n---\nb: 2", "second document"),
    ],
    ids=lambda value: value[:12],
)
def test_limits(write, refusal, text, cause):
    assert cause in str(refusal(write(text)))


def test_errors_can_be_raised_later_and_in_another_process(write):
    path = write(SCENE)
    scene = pickle.loads(pickle.dumps(load_scene(path)))
    error = pickle.loads(pickle.dumps(scene.error("task.costs.near.norm", "is unknown.")))
    assert str(error) == f"{path}:44: task.costs.near.norm: is unknown."


def test_the_fingerprint_follows_content_and_not_files(write):
    original = fingerprint(load_scene(write(SCENE)))
    assert fingerprint(load_scene(write(f"# A comment.\n{SCENE}", "other/name.yaml"))) == original
    changes = [{"controller.samples": 17}, {"bodies.left.shape.sphere.radius": 0.04}, {"task.hold": 1}]
    assert len({original, *(fingerprint(load_scene(write(SCENE), change)) for change in changes)}) == 4


def test_describe_shows_what_was_understood(write):
    rows = [" ".join(line.split()) for line in describe(load_scene(write(SCENE))).splitlines()]
    assert "block box 0.2 x 0.1 x 0.1 0.5 0.002083 [0, 0, 0] [0, 0, 0.05] all" in rows
    assert "floor block, ground 0.3 10000 100 0" in rows
    assert "block.mass uniform [0.1, 2] nominal 0.5" in rows


@pytest.mark.parametrize("name", shipped_scenes())
def test_shipped_scenes_load_by_name_from_anywhere(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_scene(name).name == name


def test_loading_imports_no_warp_and_no_extra():
    code = "import sys, svdro_warp.scene as s; s.load_scene('wine_glass'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert not {"warp", "coacd", "scipy"} & set(modules.split())


@pytest.mark.parametrize("key", ["goals.0.yaw", "goals.0.tolerance.yaw", "failures.lost.tilt_over"])
def test_an_angle_in_degrees_is_pointed_out(write, key):
    with pytest.warns(UserWarning, match=f"task.{key}: is 10 radians. If degrees were meant, write 0.175"):
        load_scene(write(SCENE), {f"task.{key}": 10})


@pytest.mark.parametrize("typed", ["bracket", "bracket.yml", "braket.yaml"])
def test_a_scene_beside_a_mistyped_name_is_offered(write, refusal, typed):
    assert "Did you mean 'bracket.yaml'?" in refusal(write(SCENE, "bracket.yaml").with_name(typed)).message


def test_what_a_door_hangs_on_does_not_stiffen_its_contacts():
    box = {"shape": {"box": {"size": [0.1, 0.1, 0.1]}}}
    door = box | {"mass": 1.2, "position": [1, 0, 1], "joint": {"hinge": [0, 1, 0], "to": "wall"}}
    bodies = {"wall": box | {"mass": 5000, "free": []}, "door": door}
    (contact,) = load_scene({"format": 1, "ground": {}, "bodies": bodies}).contacts
    assert contact.stiffness == pytest.approx(2 * 20_000)
