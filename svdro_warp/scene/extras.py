"""Optional dependencies, imported when they are first needed."""

import importlib
from types import ModuleType


class MissingExtra(ImportError):
    """An optional dependency is not installed. The message has the command that installs it."""


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, which the extra of that name installs."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f"'{error.name or module}' is not installed. It comes with the '{extra}' extra: "
            f'pip install "svdro_warp[{extra}]"'
        ) from error
