"""The release's names, arguments and flags are still there, and its scenes mean what they did."""

import json
from pathlib import Path

import pytest
from release import surface

import svdro_warp as sv

FROZEN = Path(__file__).with_name("v0.2.0")
RELEASED = json.loads((FROZEN / "surface.json").read_text("utf-8"))


@pytest.mark.parametrize("path", RELEASED["signatures"])
def test_a_public_function_accepts_the_same_arguments(path):
    before, now = RELEASED["signatures"][path], surface.arguments(surface.find(path))
    positional = [name for name, kind, _ in before if kind == "POSITIONAL_OR_KEYWORD"]
    assert [name for name, kind, _ in now if kind == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
    defaults = {name: default for name, _, default in now}
    for name, _, default in before:
        assert name in defaults and default in ("required", defaults[name]), name
    required = {name for name, kind, default in now if default == "required" and not kind.startswith("VAR")}
    assert required <= {name for name, _, default in before if default == "required"}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_accepts_the_same_flags(command):
    before, now = RELEASED["flags"][command], surface.flags()[command]
    assert set(before) <= set(now)
    assert all(before.get(flag) for flag, required in now.items() if required)


@pytest.mark.parametrize("path", RELEASED["linked"])
def test_a_name_that_the_docs_linked_to_is_at_the_same_path(path):
    assert surface.find(path) is not None


@pytest.mark.parametrize("file", RELEASED["scenes"])
def test_a_scene_file_means_the_same(file):
    before, now = RELEASED["scenes"][file], surface.meaning(sv.load_scene(FROZEN / file))
    assert now.pop("names") == before["names"]
    now["parameters"] = {name: now["parameters"][name] for name in before["parameters"]}
    for key, values in now.items():
        assert values == pytest.approx(before[key], rel=1e-5, abs=1e-7), key
