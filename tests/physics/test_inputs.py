"""What a rollout accepts, and what it says about the rest."""

import ast
from types import SimpleNamespace

import numpy as np
import pytest
import warp as wp

from svdro_warp.physics import Simulator, set_threads
from svdro_warp.physics.inputs import _check_values
from svdro_warp.physics.structs import struct_array
from svdro_warp.scene import load_scene

SCENE = load_scene("pusht")
GOOD = {"state": SCENE.initial_state(), "controls": np.ones((2, 3, 4)), "params": {"block.mass": 0.5}}


@pytest.mark.parametrize(
    ("argument", "value", "error", "message"),
    [
        ("controls", np.ones((3, 4)), ValueError, r"expected shape \(B, T, 4\).*left\.x.*got \(3, 4\)"),
        ("controls", np.ones((2, 3, 5)), ValueError, r"expected shape \(B, T, 4\)"),
        ("controls", np.ones((2, 0, 4)), ValueError, "at least 1"),
        ("controls", np.full((2, 3, 4), np.nan), ValueError, "expected finite numbers; got nan"),
        ("controls", np.full((2, 3, 4), 1e60), ValueError, "expected finite numbers"),
        ("controls", np.ones((2, 3, 4), complex), TypeError, "expected real numbers"),
        ("state", np.ones((2, 13)), ValueError, r"expected shape \(3, 13\) or \(2, 3, 13\)"),
        ("state", np.ones((5, 3, 13)), ValueError, r"got \(5, 3, 13\)"),
        ("state", np.zeros((3, 13)), ValueError, "expected a unit quaternion"),
        ("state", np.full((3, 13), np.inf), ValueError, "expected finite numbers"),
        ("params", {"block.mas": 1.0}, ValueError, "Did you mean 'block.mass'"),
        ("params", {"block.mass": np.ones(3)}, ValueError, r"expected a scalar or shape \(2,\)"),
        ("params", {"block.mass": 0.0}, ValueError, "expected values above zero"),
        ("params", {"floor.friction": -0.1}, ValueError, "expected values of zero or more"),
        ("params", {"block.com_x": np.nan}, ValueError, "expected finite numbers"),
        ("params", {"block.mass": "heavy"}, TypeError, "expected real numbers"),
        ("params", [0.5], TypeError, "expected a mapping"),
    ],
)
def test_a_bad_argument_is_named_with_what_was_expected(argument, value, error, message):
    with pytest.raises(error, match=f"^{argument}.*{message}"):
        Simulator(SCENE).rollout(**GOOD | {argument: value})


def test_a_warp_array_of_another_precision_is_refused():
    with pytest.raises(TypeError, match=r"controls: expected dtype float32.*got float64"):
        Simulator(SCENE).rollout(**GOOD | {"controls": wp.ones((2, 3, 4), dtype=wp.float64, device="cpu")})


def test_a_bad_simulator_is_refused():
    with pytest.raises(ValueError, match="Expected one of: cpu"):
        Simulator(SCENE, device="cuda:99")
    with pytest.raises(TypeError, match=r"expected wp\.float32 or wp\.float64"):
        Simulator(SCENE, dtype=wp.float16)
    with pytest.raises(TypeError, match="expected a Scene"):
        Simulator("pusht")
    with pytest.raises(ValueError, match="at least one thread"):
        set_threads(0)


def test_lists_integers_and_strided_warp_arrays_are_accepted():
    sim = Simulator(SCENE)
    expected = sim.rollout(**GOOD).numpy()
    strided = wp.ones((2, 6, 4), dtype=float, device="cpu")[:, ::2]
    for controls in (np.ones((2, 3, 4), int).tolist(), strided):
        states = sim.rollout(GOOD["state"].tolist(), controls, {"block.mass": [0.5, 0.5]})
        np.testing.assert_array_equal(states.numpy(), expected)


@pytest.mark.parametrize(("given", "message"), [(-1.0, "above zero"), ([np.nan], "finite"), (1e60, "finite")])
def test_host_values_are_checked_on_their_way_to_a_gpu(given, message):
    uploaded = SimpleNamespace(device=SimpleNamespace(is_cpu=False), dtype=wp.float32)
    with pytest.raises(ValueError, match=message):
        _check_values("mass", given, uploaded, "mass")


def test_tables_are_built_and_read_without_pythons_parser(monkeypatch):
    """On CPython 3.11, a thread that enters the parser while another is in it dies."""

    @wp.struct
    class Inner:
        matrix: wp.mat33

    @wp.struct
    class Outer:
        vector: wp.vec3
        inner: Inner

    with monkeypatch.context() as patch:
        patch.setattr(ast, "parse", lambda *_, **__: pytest.fail("the parser ran"))
        table = struct_array(Outer, [{"vector": (1, 2, 3), "inner": {"matrix": np.eye(3)}}], "cpu").numpy()
    assert table["vector"].tolist() == [[1, 2, 3]]
    assert table["inner"]["matrix"].tolist() == [np.eye(3).tolist()]
