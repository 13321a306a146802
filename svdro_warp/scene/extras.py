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
        cure = f'In a clone of the repository, run: pip install ".[{extra}]"'  # its name is not on PyPI
        if (_CLONE / "pyproject.toml").is_file():
            cure = f'Run: pip install -e "{_CLONE}[{extra}]"'
        message = f"'{error.name or module}' is not installed. It comes with the '{extra}' extra."
        raise MissingExtra(f"{message} {cure}") from error
