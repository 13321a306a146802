"""`extends` and overrides."""

import numpy as np
import pytest
from scene.samples import SCENE, prim, stage

from svdro_warp.scene import SceneError, load_scene, parse_override


def test_extends_merges_replaces_and_removes(write):
    write(SCENE, "base/scene.yaml")
    variant = """
        extends: ../base/scene.yaml
        bodies:
          block: {density: 1000, shape: {sphere: {radius: 0.05}}}
          left: {force_limit: {y: null}}
          wall: null
        uncertain:
          block.mass: {normal: [1, 0.1]}
          floor.friction: null
        sensor:
          noise: {velocity: null}
        """
    scene = load_scene(write(variant, "variants/a.yaml"))
    assert scene.body_names == ["block", "left", "right"]
    assert scene.control_names == ["left.x", "right.x", "right.y"]
    assert scene.bodies[0].mass == pytest.approx(4000 / 3 * np.pi * 0.05**3)
    assert {name: prior.kind for name, prior in scene.uncertain.items()} == {"block.mass": "normal"}
    assert (scene.sensor.noise.position, scene.sensor.noise.velocity) == (0.001, None)


def test_paths_are_relative_to_the_file_that_wrote_them(write, tmp_path, monkeypatch):
    for folder, size in (("a", 1), ("b", 2), ("c", 3)):
        write(stage(prim("Cube", "Cube", f"double size = {size}")), f"{folder}/würfel.usda")
    write("format: 1\nbodies: {cube: {asset: {path: würfel.usda}}}", "a/long.yaml")
    write("format: 1\nbodies: {cube: {asset: ..\\a\\würfel.usda}}", "a/short.yaml")
    monkeypatch.chdir(tmp_path / "c")

    def size(base, change, overrides=None):
        write(f"extends: ../a/{base}.yaml\nbodies: {{cube: {change}}}", "b/scene.yaml")
        return load_scene("../b/scene.yaml", overrides).bodies[0].shapes[0].size[0]

    for base in ("long", "short"):
        assert size(base, "{mass: 1}") == 1
        assert size(base, "{asset: {prim: Cube}}") == 1
        assert size(base, "{mass: 1}", {"bodies.cube.asset.prim": "Cube"}) == 1
        assert size(base, "{asset: würfel.usda}") == 2
        assert size(base, "{mass: 1}", {"bodies.cube.asset": "würfel.usda"}) == 3


def test_a_shipped_scene_can_be_extended_by_name(write):
    scene = load_scene(write("extends: pusht\nbodies: {block: {mass: 2}}"))
    assert scene.bodies[0].mass == 2 and scene.bodies[0].shapes == load_scene("pusht").bodies[0].shapes


def test_an_error_points_at_the_file_that_made_it(write, refusal):
    base = write(SCENE, "base.yaml")
    error = refusal(write("extends: base.yaml\nbodies: {left: null}"))
    assert (error.file, error.line, error.key) == (base, 44, "task.costs.near.body")


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("extends: other.yaml", "scene.yaml -> other.yaml -> scene.yaml"),
        ("extends: pushT", "Did you mean 'pusht'?"),
        ("extends: [a, b]", "one path"),
        ("extends: pusht\nuncertain: {block.mas: null}", "Did you mean 'block.mass'?"),
        ("extends: pusht\nbodies: {blok: {mass: 1}}", "did you mean 'block'?"),
    ],
)
def test_bad_variants(write, refusal, text, cure):
    write("extends: scene.yaml", "other.yaml")
    assert cure in str(refusal(write(text)))


def test_overrides_reach_dotted_names_and_list_items(write):
    texts = [
        "uncertain.block.mass.uniform.1=3",
        "uncertain.floor.friction.uniform=[1e-4, 1]",
        "uncertain.block.com_x={normal: [0, 0.01]}",
        "events.0.set.floor.friction=0.1",
        "task.goals[0].yaw=1",
        "task.goals.1={body: block, position: [0, 0]}",
        "bodies.wall.shape.0=null",
        "controller.method = mpc",
    ]
    overrides = dict(map(parse_override, texts)) | {"bodies.left.position": np.array([-1, 0, 1])}
    scene = load_scene(write(SCENE), overrides)
    assert scene.uncertain["block.mass"].uniform == (0.1, 3)
    assert scene.uncertain["floor.friction"].uniform == (1e-4, 1)
    assert scene.uncertain["block.com_x"].normal == (0, 0.01)
    assert scene.events[0].set == {"block.mass": 1, "floor.friction": 0.1}
    assert [goal.yaw for goal in scene.task.goals] == [1, None]
    assert [shape.kind for shape in scene.bodies[3].shapes] == ["capsule", "mesh"]
    assert scene.controller.method == "mpc"
    assert (scene.bodies[1].position, scene.bodies[2].position) == ((-1, 0, 1), (0.5, 0, 0.051))


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("controler.samples", 1, "Did you mean 'controller'?"),
        ("controller.samples", 0, "at least"),
        ("controller.samples.many", 1, "whole number"),
        ("task.goals.5.yaw", 1, "list of 1"),
        ("bodies.block.mass", object(), "cannot be"),
        ("bodies..mass", 1, "not a key"),
    ],
)
def test_a_bad_override_is_not_blamed_on_a_line(write, refusal, key, value, cure):
    error = refusal(write(SCENE), {key: value})
    assert error.line is None and cure in str(error) and "override" in str(error)


@pytest.mark.parametrize("text", ["samples", "=1", "a=", "a=[1"])
def test_a_malformed_override(text):
    with pytest.raises(SceneError, match="override"):
        parse_override(text)


def test_a_dict_is_a_scene_whose_paths_start_at_the_working_folder(write, refusal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write('<mujoco><worldbody><body><geom size="0.1" mass="2"/></body></worldbody></mujoco>', "ball.xml")
    given = {"extends": "pusht", "bodies": {"ball": {"asset": "ball.xml", "position": (0, 2, 0.1)}}}
    scene = load_scene(given, {"bodies.ball.friction": 0.2})
    assert scene.bodies[:-1] == load_scene("pusht").bodies and scene.bodies[-1].mass == 2
    assert "extends" in given
    error = refusal({"format": 1, "bodies": {"ball": {"asset": "ball.xml", "mas": 1}}})
    assert error.key == "bodies.ball.mas" and "override" not in error.message
    assert "cannot be a set" in refusal({"bodies": {1}}).message
