"""However a scene file is damaged, loading gives a usable scene or a SceneError."""

import copy
import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scene.samples import SCENE

from svdro_warp.scene import SceneError, fingerprint, load_scene
from svdro_warp.scene.describe import describe
from svdro_warp.scene.readers.yaml import parse_yaml

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*If degrees were meant")
seeded = settings(
    max_examples=200, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

DATA, SOURCES = parse_yaml(SCENE)
KEYS = [key for key in SOURCES.places if key]
TOKENS = re.split(r"([\w.+-]+)", SCENE)
WORDS = [
    *sorted(set(TOKENS[1::2])),
    "asset",
    "extends",
    "plane",
    "null",
    "density",
    "pusht",
    "scene.yaml",
    "",
]
SYNTAX = [*"[]{}:,&*!|>'\"#%?-\n\t \0\\", "<<", "*pusher", "---\n", ".inf", "1e999", "1e-320", '"\\ud800"']

words = st.sampled_from(WORDS)
numbers = st.floats() | st.integers() | st.floats(-2, 2) | st.sampled_from([0, 1e-300, 1e-6, 1e6, 1e12])
values = st.recursive(
    numbers | words | st.none() | st.booleans() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=3),
    max_leaves=5,
)


def load_or_refuse(path, overrides=None):
    try:
        scene = load_scene(path, overrides)
    except SceneError as error:
        assert error.file is not None and error.message
        str(error).encode()
        return
    assert np.isfinite([*scene.initial_state().flat, *scene.parameters.values()]).all()
    assert all(body.mass > 0 and np.linalg.eigvalsh(body.inertia)[0] > 0 for body in scene.bodies)
    assert describe(scene) and fingerprint(scene)


def slots(data):
    for key in list(data) if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from slots(data[key])


@seeded
@given(st.dictionaries(st.sampled_from(range(len(TOKENS))), st.sampled_from(WORDS + SYNTAX), max_size=2))
def test_mutated_text(write, edits):
    load_or_refuse(write("".join(edits.get(index, token) for index, token in enumerate(TOKENS))))


@seeded
@given(st.integers(0, len(SCENE)), st.binary(max_size=4), st.integers(0, 40))
def test_mutated_bytes(tmp_path, start, inserted, dropped):
    path = tmp_path / "scene.yaml"
    path.write_bytes(SCENE.encode()[:start] + inserted + SCENE.encode()[start + dropped :])
    load_or_refuse(path)


@seeded
@given(st.data())
def test_mutated_values(write, draws):
    data = copy.deepcopy(DATA)
    for _ in range(draws.draw(st.integers(1, 2))):
        places = list(slots(data))
        parent, key = places[draws.draw(st.sampled_from(range(len(places))))]
        is_number = isinstance(parent[key], int | float)
        parent[key] = draws.draw(numbers if is_number else values)
    load_or_refuse(write(json.dumps(data)))


@seeded
@given(st.sampled_from(KEYS), st.lists(words, max_size=2), values)
def test_arbitrary_overrides(write, key, below, value):
    load_or_refuse(write(SCENE), {".".join([key, *below]): value})
