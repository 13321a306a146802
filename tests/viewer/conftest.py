import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts" / "benchmarks"))


@pytest.fixture(scope="session")
def puck_file():
    return Path(__file__).with_name("puck.yaml")
