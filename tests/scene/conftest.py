import textwrap

import pytest

from svdro_warp.scene import SceneError, load_scene


@pytest.fixture
def write(tmp_path):
    """Writes text into the test's folder, and returns the path."""

    def write_file(text, name="scene.yaml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write_file


@pytest.fixture
def refusal():
    """The SceneError that loading raises."""

    def error_of(scene, overrides=None):
        with pytest.raises(SceneError) as caught:
            load_scene(scene, overrides)
        return caught.value

    return error_of


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("svdro_warp.scene.geometry.decomposition._cache_folder", lambda: tmp_path / "pieces")
