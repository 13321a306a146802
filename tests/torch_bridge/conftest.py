import pytest

from svdro_warp import Simulator, load_scene


@pytest.fixture(scope="module")
def sim():
    return Simulator(load_scene("pusht"))
