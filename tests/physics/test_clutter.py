"""What a step leaves out changes nothing: packed contacts, settled sweeps, sleep and regrouping."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import warp as wp
from speed_parts import clutter, mujoco_peer
from validation import gradients
from validation.rigs import GRAVITY, SHAPES, box, coast, copies, make_scene, on_floor

from svdro_warp.control.costs import CostModel
from svdro_warp.physics import RolloutBatch, Simulator
from svdro_warp.physics.regrouping import alike_together
from svdro_warp.physics.tables import Room
from svdro_warp.scene import load_scene


@pytest.fixture(scope="module", params=["boxes", "meshes"])
def work(request):
    return clutter.strokes(clutter.four_pieces(meshes=request.param == "meshes"), 40)


def roll(work, rows=slice(None), simulator=None):
    return (simulator or Simulator(work.scene)).rollout(work.starts[rows], work.forces[rows]).numpy()


def test_pieces_pushed_through_each_other_go_where_mujocos_do(work):
    assert (
        np.linalg.norm(np.diff(roll(work)[:, [0, -1], 1:3, :2], axis=1), axis=-1).max(axis=0) > 0.03
    ).all()
    assert mujoco_peer.error_of(work.moves(), mujoco_peer.reference_moves(work)) < 0.15


def test_mujocos_sliding_box_hops_and_so_rubs_on_a_rough_finger_where_ours_does_not():
    """What parts the engines on a single object is MuJoCo's law, by which a contact that slips also opens."""
    carton = {"shape": box(0.16, 0.21, 0.06), "mass": 0.3, "position": [0, 0, 0.03]}
    rough = clutter.strokes(clutter.pushed({"carton": carton}, 0.015, 0.14), 12)
    theirs = mujoco_peer.Rollouts(rough, mujoco_peer.Settings(), threads=1, substeps=5)
    theirs.run()
    their_climbs = np.diff(theirs.states[:, 500:, 3]) / 0.001
    assert np.abs(their_climbs).mean() > 5e-3 > 20 * np.abs(roll(rough)[:, 100:, 0, 9]).mean()
    contacts = (replace(c, friction=0.0) if "finger" in c.between else c for c in rough.scene.contacts)
    smooth = replace(rough, scene=replace(rough.scene, contacts=tuple(contacts)))
    error = mujoco_peer.error_of(smooth.moves(), mujoco_peer.reference_moves(smooth))
    assert error < 0.025 < 0.05 < mujoco_peer.error_of(rough.moves(), theirs.moves)


def test_a_rollout_in_clutter_is_the_same_alone_as_among_others(work):
    together = roll(work)
    for row in (0, 17, 39):
        np.testing.assert_array_equal(roll(work, [row]), together[[row]])


def test_a_rollout_continues_exactly_while_some_bodies_sleep(work):
    whole = roll(work)
    assert not whole[:, 60, 3, 7:].any() and whole[:, 60, 0, 7:].any()
    rest = Simulator(work.scene).rollout(whole[:, 60], work.forces[:, 60:]).numpy()
    np.testing.assert_array_equal(rest, whole[:, 60:])


def test_a_batch_that_is_regrouped_on_the_way_gives_the_same_results(work, monkeypatch):
    starts = work.starts.copy()
    starts[5, 0, 7] = 1e30  # this one diverges
    wrenches = np.random.default_rng(0).normal(0, 1e-3, (*work.forces.shape[:2], 5, 6))
    arguments = (starts, work.forces, {"piece0.mass": np.linspace(0.1, 0.2, len(starts))})
    simulator, results = Simulator(work.scene), []
    for leg in (clutter.STEPS, 70):
        monkeypatch.setattr("svdro_warp.physics.batch.leg_length", lambda *_, leg=leg: leg)
        results.append([x.numpy() for x in simulator.rollout(*arguments, wrenches=wrenches, contacts=True)])
    np.testing.assert_array_equal(results[0][0], results[1][0])
    np.testing.assert_array_equal(results[0][1], results[1][1])


def test_like_states_share_a_block():
    states, kinds = np.zeros((72, 2, 13)), np.random.default_rng(0).permutation(72) // 32
    states[:, 1, 1] = kinds
    assert kinds[alike_together(states, 32)].tolist() == sorted(kinds)


def test_sweeps_that_stop_early_end_near_those_that_go_on(work):
    thorough = replace(work, scene=replace(work.scene, iterations=128))
    assert mujoco_peer.error_of(work.moves(), thorough.moves()) < 0.01


@pytest.mark.parametrize("short_of", Room._fields)
def test_a_batch_that_runs_out_of_room_is_run_again_with_more(work, short_of):
    cramped = Simulator(work.scene)
    cramped.tables.room = cramped.tables.room._replace(**{short_of: 3})
    np.testing.assert_array_equal(roll(work, simulator=cramped), roll(work))
    assert getattr(cramped.tables.room, short_of) > 3


def test_a_gradient_that_runs_out_of_room_is_right():
    angles = np.arange(40) * np.pi / 20
    disc = [[0.1 * np.cos(a), 0.1 * np.sin(a), z] for a in angles for z in (-0.01, 0.01)]
    scene = on_floor({"mesh": {"vertices": disc}}, 0.0101, 0.4, velocity=[0.5, 0.1, 0])
    assert Simulator(scene).tables.room.contacts < len(angles)
    inputs = {"state": copies(scene, 1), "controls": np.zeros((1, 10, 0)), "floor.friction": np.array([0.4])}
    assert max(slope.error.max() for slope in gradients.slopes(scene, inputs).values()) < 1e-3


def test_boxes_and_a_mesh_in_one_collision_have_the_gradient_of_finite_differences():
    moving = {"velocity": [1.0, 0.02, 0], "angular_velocity": [0.3, -0.2, 1]}
    bodies = {
        "left": {"shape": SHAPES["box"], "position": [-0.146, 0.02, 0.0499]} | moving,
        "middle": {"shape": SHAPES["box"], "position": [0, 0, 0.0499]},
        "right": {"shape": SHAPES["mesh"], "position": [0.134, 0.01, 0.0499]},
    }
    scene = make_scene(
        {name: body | {"mass": 0.5} for name, body in bodies.items()}, ground={"friction": 0.1}
    )
    assert coast(scene, 0.1)[0, -1, 2, 7] > 0.02
    slopes = gradients.slopes(scene, {"state": copies(scene, 1), "controls": np.zeros((1, 20, 0))})
    assert slopes["state"].error.max() < 1e-3


def test_a_sleeping_body_is_knocked_as_one_that_never_slept():
    ball = {"shape": {"sphere": {"radius": 0.02}}, "mass": 0.5, "free": ["x"], "velocity": [0.5, 0, 0]}
    bodies = {
        "crate": {"shape": SHAPES["box"], "mass": 0.5, "position": [0, 0, 0.05]},
        "ball": ball | {"position": [-0.4, 0.02, 0.03]},
    }
    scene = make_scene(bodies, ground={"friction": 0.2})
    bodies["crate"]["force_limit"] = {"x": 1}  # a body with a control never sleeps
    slept, awake = (coast(each, 1.0)[0] for each in (scene, make_scene(bodies, ground={"friction": 0.2})))
    assert not slept[40, 0, 7:].any() and awake[40, 0, 7:].any()
    assert slept[-1, 0, 0] > 0.01
    np.testing.assert_allclose(slept[..., :7], awake[..., :7], atol=1e-4)


def test_a_cost_on_contact_force_counts_a_body_at_rest():
    cost = {"term": "contact_force", "body": "ball", "other": "ground", "weight": 1}
    task = {"goals": [{"body": "ball", "position": [0, 0]}], "costs": {"load": cost}}
    ball = {"shape": SHAPES["sphere"], "mass": 0.5, "position": [0, 0, 0.05]}
    sim = Simulator(make_scene({"ball": ball}, ground={}, task=task))
    arrays = (
        wp.array(x, dtype=float, device="cpu") for x in (copies(sim.scene, 1), np.zeros((1, 400, 0)), [[]])
    )
    batch = RolloutBatch(sim, *arrays, [], np.zeros((1, 3)), 0, cost=CostModel(sim).fused)
    batch.forward()
    assert batch.costs.numpy()[0] == pytest.approx(2.0 * (0.5 * GRAVITY) ** 2, rel=0.02)


def _plank(kind, size):
    corners = [[x, y, z] for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)]
    return box(*size) if kind == "box" else {"mesh": {"vertices": (np.array(corners) * size).tolist()}}


@pytest.mark.parametrize(("lower", "upper"), [("box", "box"), ("box", "mesh"), ("mesh", "mesh")])
@pytest.mark.parametrize(("overhang", "falls"), [(0.015, False), (0.025, True)])
def test_crossed_planks_rest_while_the_centre_is_over_where_they_cross(lower, upper, overhang, falls):
    bodies = {
        "upper": {"shape": _plank(upper, (0.3, 0.04, 0.02)), "mass": 0.3, "position": [overhang, 0.05, 0.11]},
        "lower": {"shape": _plank(lower, (0.04, 0.3, 0.1)), "mass": 1.0, "position": [0, 0, 0.05]},
    }
    heights = coast(make_scene(bodies, ground={}), 3.0)[0, :, 0, :3]
    moved = np.linalg.norm(heights - heights[0], axis=-1).max()
    assert moved > 0.005 if falls else moved < 5e-4


def test_a_tray_that_carries_one_body_still_meets_another_at_rest():
    tray = {
        "shape": box(0.3, 0.3, 0.02),
        "mass": 5,
        "free": ["x"],
        "force_limit": {"x": 1},
        "velocity": [0.5, 0, 0],
    }
    bodies = {
        "crate": {"shape": SHAPES["box"], "mass": 0.2, "position": [0.5, 0, 0.05]},
        "cup": {"shape": SHAPES["cylinder"], "mass": 0.2, "position": [0, 0, 0.09], "velocity": [0.5, 0, 0]},
        "tray": tray | {"position": [0, 0, 0.03]},
    }
    final = coast(make_scene(bodies, ground={"friction": 0.2}), 1.0)[0, -1]
    assert final[0, 0] > 0.6 and final[0, 0] - final[2, 0] == pytest.approx(0.15 + 0.07, abs=0.001)


def test_sweeps_that_fade_out_do_not_rattle_a_pushed_block():
    """Sliding from rest, one more newton takes both bodies t^2 / 2m further, whatever the friction."""
    scene = load_scene(Path(__file__).with_name("shuffleboard.yaml"))
    rng, force, steps = np.random.default_rng(0), 2.0, 200
    mass = rng.uniform(0.1, 0.3, 512)
    params = {"block.mass": mass, "floor.friction": rng.uniform(0.2, 0.5, 512)}
    less, more = (
        Simulator(scene).rollout(scene.initial_state(), np.full((512, steps, 1), each), params).numpy()
        for each in (force - 1e-3, force + 1e-3)
    )
    slopes = (more - less)[:, -1, 0, 0] / 2e-3
    expected = (steps * scene.dt) ** 2 / (2 * (mass + 0.5))
    assert np.percentile(np.abs(slopes / expected - 1), 75) < 0.3


def test_a_bar_turns_as_in_mujoco_whether_or_not_its_feet_share_a_patch():
    errors = []
    for foot in ({"sphere": {"radius": 0.002}}, {"box": {"size": [0.004] * 3}}):
        feet = [foot | {"position": [x, y, 0.002]} for x, y in ((0, -0.08), (-0.015, 0.08), (0.015, 0.08))]
        bar = {"shape": [box(0.04, 0.2, 0.02, position=[0, 0, 0.015]), *feet], "mass": 0.3}
        work = clutter.strokes(clutter.pushed({"bar": bar}, 0.015, 0.05), 8)
        errors.append(mujoco_peer.error_of(work.moves(), mujoco_peer.reference_moves(work)))
    assert errors[0] < 0.1 and errors[1] < 0.12, errors
