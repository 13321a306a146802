"""Outside wrenches and the contacts' wrenches, against closed forms, MuJoCo and finite differences."""

from dataclasses import replace

import mujoco
import numpy as np
import pytest
import warp as wp
from validation import strokes, trees
from validation.rigs import GRAVITY, SHAPES, WEIGHTLESS, box, copies, make_scene, on_floor

from svdro_warp.physics import Simulator


def held(scene, wrench, steps):
    """The states and the contacts' wrenches under a constant (bodies, 6) wrench."""
    controls = np.zeros((1, steps, len(scene.control_names)))
    wrenches = np.broadcast_to(wrench, (1, steps, len(scene.bodies), 6))
    outputs = Simulator(scene).rollout(scene.initial_state(), controls, wrenches=wrenches, contacts=True)
    return [output.numpy()[0] for output in outputs]


def test_a_force_at_the_centre_of_mass_turns_nothing_and_a_torque_moves_no_centre():
    body = {"shape": box(0.2, 0.2, 0.2), "mass": 2}
    bodies = {"a": body | {"com": [0.03, 0.02, 0]}, "b": body | {"position": [0, 5, 0]}}
    states, contacts = held(
        make_scene(bodies, physics=WEIGHTLESS), [[1, 2, 3, 0, 0, 0], [0, 0, 0, 0, 0.1, 0]], 20
    )
    assert states[-1, 0, 7:] == pytest.approx([0.05, 0.1, 0.15, 0, 0, 0], abs=1e-6)
    assert states[-1, 1, 7:] == pytest.approx([0, 0, 0, 0, 0.01 / (2 * 0.08 / 12), 0], abs=1e-5)
    assert not contacts.any()


@pytest.mark.parametrize(("pull", "friction"), [(1.0, 1.0), (3.0, 0.4 * 0.5 * GRAVITY)])
def test_the_floor_carries_the_weight_and_resists_a_pull_up_to_its_limit(pull, friction):
    _, contacts = held(on_floor(SHAPES["box"], 0.05, 0.4), [[pull, 0, 0, 0, 0, 0]], 100)
    assert contacts[-1, 0] == pytest.approx([-friction, 0, 0.5 * GRAVITY, 0, 0, 0], abs=0.01)


def test_a_fixed_body_feels_its_load_and_a_body_at_rest_wakes_for_a_late_push():
    table = {"shape": box(1, 1, 0.1), "free": []}
    scene = make_scene(
        {"table": table, "load": {"shape": SHAPES["box"], "mass": 2, "position": [0.2, 0, 0.1]}}
    )
    wrenches = np.zeros((300, 2, 6))
    wrenches[-1, 1, 2] = 100
    states, contacts = held(scene, wrenches, 300)
    assert contacts[-2, 0] == pytest.approx([0, 0, -2 * GRAVITY, 0, 0.2 * 2 * GRAVITY, 0], abs=0.01)
    assert states[-1, 1, 9] > 0.15


def test_a_door_pushed_against_a_post_loads_it_by_the_law_of_the_lever():
    door = {"shape": box(0.4, 0.02, 0.1), "mass": 1, "friction": 0, "position": [0.2, 0, 0]}
    post = {"shape": {"sphere": {"radius": 0.02}}, "free": [], "friction": 0, "position": [0.3, 0.03, 0]}
    scene = make_scene({"door": door | {"joint": {"hinge": [0, 0, 1], "at": [-0.2, 0, 0]}}, "post": post})
    _, contacts = held(scene, [[0, 3, 0, 0, 0, 0.3], [0] * 6], 200)
    assert contacts[-1, :, 1] == pytest.approx([-3, 3], abs=0.01)


@pytest.mark.parametrize("case", ["pusht", "tray_cup", "tree"])
def test_the_contacts_wrenches_from_outside_move_the_bodies_as_the_contacts_did(case):
    if case == "tree":
        scene = trees.random_tree(4, 5, "free", ground=True, dt=0.005)
        state, controls = copies(scene, 1), np.zeros((1, 40, 5))
    else:
        scene, state, controls = strokes.random_strokes(case, 4)
    scene = replace(scene, contacts=tuple(replace(pair, rolling_friction=0.002) for pair in scene.contacts))
    states, contacts = Simulator(scene, dtype=wp.float64).rollout(state, controls[:, :40], contacts=True)
    apart = Simulator(replace(scene, contacts=()), dtype=wp.float64)
    assert np.abs(contacts.numpy()).max() > 1
    again = apart.rollout(state, controls[:, :40], wrenches=contacts)
    assert again.numpy()[..., :7] == pytest.approx(
        states.numpy()[..., :7], abs=5e-3 if case == "tree" else 1e-6
    )


def test_a_hinged_arm_that_is_pressed_on_the_floor_has_mujocos_motion_and_force():
    model = mujoco.MjModel.from_xml_string("""
        <mujoco><option timestep="0.001" cone="elliptic"/><worldbody><geom type="plane" size="1 1 1"/>
        <body pos="0.2 0 0.1"><joint axis="0 1 0" pos="-0.2 0 0" damping="0.05"/>
        <geom size="0.05" mass="1"/></body></worldbody></mujoco>""")
    data, wrench, path = mujoco.MjData(model), [1, 0, -2, 0, 0.3, 0], []
    data.xfrc_applied[1] = wrench
    for _ in range(1000):
        mujoco.mj_step(model, data)
        path.append(data.xpos[1].copy())
    mujoco.mj_rnePostConstraint(model, data)
    hinge = {"hinge": [0, 1, 0], "at": [-0.2, 0, 0], "damping": 0.05}
    arm = {"shape": SHAPES["sphere"], "mass": 1, "position": [0.2, 0, 0.1], "joint": hinge}
    states, contacts = held(make_scene({"arm": arm}, ground={}, physics={"dt": 0.001}), [wrench], 1000)
    assert states[:80, 0, :3] == pytest.approx(np.array(path[:80]), abs=2e-4)
    # How the load splits between the normal and friction is open, but its moment about the hinge is not.
    force = data.cfrc_ext[1, 3:] - wrench[:3]
    theirs = np.cross(data.contact[0].pos - [0, 0, 0.1], force)[1]
    ours = np.cross(states[-1, 0, :3] - [0, 0, 0.1], contacts[-1, 0, :3])[1] + contacts[-1, 0, 4]
    assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize("case", ["pusht", "tree"])
def test_gradients_of_both_outputs_are_those_of_finite_differences(case):
    rng = np.random.default_rng(0)
    if case == "tree":
        scene = trees.random_tree(4, 5, "free", ground=True, dt=0.005)
        state, controls = copies(scene, 3), rng.uniform(-0.5, 0.5, (3, 30, 5)) * scene.control_limits
    else:
        scene, state, controls = strokes.random_strokes(case, 3)
    sim, name = Simulator(scene, dtype=wp.float64), f"{scene.body_names[0]}.com_x"
    wrenches = rng.normal(size=(*controls.shape[:2], len(scene.bodies), 6)) * np.repeat([0.3, 0.003], 3)
    inputs = [controls, wrenches, np.full(3, 0.003)]

    def outputs(controls, wrenches, offsets):
        return sim.rollout(state, controls, {name: offsets}, wrenches=wrenches, contacts=True)

    arrays = [wp.array(x, dtype=wp.float64, device="cpu", requires_grad=True) for x in inputs]
    with wp.Tape() as tape:
        taped = outputs(*arrays)
    seeds = [rng.normal(size=output.shape) for output in taped]
    tape.backward(
        grads={output: wp.array(seed, device="cpu") for output, seed in zip(taped, seeds, strict=True)}
    )
    for k, array in enumerate(arrays):
        step = 1e-7 * rng.normal(size=array.shape)
        ahead, behind = (outputs(*inputs[:k], inputs[k] + way * step, *inputs[k + 1 :]) for way in (1, -1))
        change = sum(
            ((a.numpy() - b.numpy()) * s).sum() for a, b, s in zip(ahead, behind, seeds, strict=True)
        )
        assert (array.grad.numpy() * step).sum() == pytest.approx(change / 2, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("wrenches", "message"),
    [(np.zeros((1, 6)), r"shape \(1, 2, 1, 6\)"), (np.full((1, 2, 1, 6), np.nan), "finite")],
)
def test_bad_wrenches_are_refused(wrenches, message):
    scene = on_floor(SHAPES["box"], 0.05, 0.4)
    with pytest.raises(ValueError, match=f"wrenches: expected {message}"):
        Simulator(scene).rollout(scene.initial_state(), np.zeros((1, 2, 0)), wrenches=wrenches)
