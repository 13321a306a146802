"""The machine and the versions that the figures belong to."""

import os
import platform
import re
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from svdro_warp.physics.threads import available_cores, thread_count

from .measure import Effort, Table

_PACKAGES = ("warp-lang", "mujoco", "mujoco-warp", "mujoco-mjx", "jax", "torch")


def cpu_fact(name: str) -> str:
    """A line of Linux's description of the first core; empty elsewhere."""
    path = Path("/proc/cpuinfo")
    found = re.search(rf"^{name}\s*: (.*)$", path.read_text("utf-8") if path.exists() else "", re.MULTILINE)
    return found[1] if found else ""


def _versions() -> Iterator[str]:
    yield f"Python {platform.python_version()}"
    for package in _PACKAGES:
        for found in list(metadata.distributions(name=package))[:1]:
            yield f"{package} {found.version}"


def tables(effort: Effort) -> Iterator[Table]:
    table = Table("hardware", ["Measured on", ""])
    processor = cpu_fact("model name") or platform.machine()
    if cpu_fact("cpu family"):
        processor += f" (family {cpu_fact('cpu family')}, model {cpu_fact('model')})"
    table.add("Processor", processor + ", with AVX-512" * ("avx512f" in cpu_fact("flags")))
    table.add("Threads / cores", f"{thread_count()} / {available_cores()}")
    if hasattr(os, "getloadavg"):
        table.add("Load before the run", f"{os.getloadavg()[0]:.1f}")
    table.add("Software", f"{platform.system()}, {', '.join(_versions())}")
    yield table
