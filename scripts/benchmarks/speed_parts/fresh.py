"""Runs a measurement in a new interpreter, where no kernel is loaded and no memory is used yet."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

_CALL = """
import importlib, json, sys
from svdro_warp.physics.startup import start_warp_quietly
start_warp_quietly()
function = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])
print(json.dumps(function(*json.loads(sys.argv[3]))))
"""


def python(
    code: str, *arguments: str, cache: str | None = None, settings: Mapping[str, str] | None = None
) -> tuple[Any, str]:
    """The JSON on the last line that `code` prints, and its standard error. `cache` replaces Warp's."""
    environment = {**os.environ, **(settings or {}), **({"WARP_CACHE_PATH": cache} if cache else {})}
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[1], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"A measurement failed in its own process:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1]), done.stderr


def call(function: Callable[..., Any], *arguments: Any, cache: str | None = None) -> tuple[Any, str]:
    return python(_CALL, function.__module__, function.__name__, json.dumps(arguments), cache=cache)
