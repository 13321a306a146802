"""Optional dependencies, imported when they are first needed."""

import importlib
from pathlib import Path
from types import ModuleType

_CLONE = Path(__file__).resolve().parents[2]


class MissingExtra(ImportError):
    """An optional dependency is not installed. The message has the command that installs it."""


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, which the extra of that name installs."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f"'{error.name or module}' is not installed. It comes with the '{extra}' extra. "
            + how_to_install(extra)
        ) from error


def how_to_install(extra: str) -> str:
    """By path, since the package's name is not on PyPI."""
    if (_CLONE / "pyproject.toml").is_file():
        return f'Run: pip install -e "{_CLONE}[{extra}]"'
    return f'In a clone of the repository, run: pip install ".[{extra}]"'
