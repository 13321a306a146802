"""Where each generated kernel came from, so that another process can generate it again."""

from collections.abc import Callable
from dataclasses import is_dataclass
from functools import cache, wraps
from typing import Any, TypeVar

Factory = TypeVar("Factory", bound=Callable[..., Any])

# By `id`: the thing itself, which keeps the id taken, and a call that returns it.
_origins: dict[int, tuple[object, tuple[Callable[..., Any], tuple[Any, ...]]]] = {}


def generates_kernels(factory: Factory) -> Factory:
    """`functools.cache` for a function that returns kernels or their functions, alone or together."""

    @cache
    @wraps(factory)
    def cached(*arguments: Any) -> Any:
        made = factory(*arguments)
        _origins.setdefault(id(made), (made, (cached, arguments)))
        for index, part in enumerate(_parts(made)):
            _origins.setdefault(id(part), (part, (_part_of, (cached, arguments, index))))
        return made

    return cached  # type: ignore[return-value]


def origin_of(thing: object) -> tuple[Callable[..., Any], tuple[Any, ...]] | None:
    """A function and its arguments, as `__reduce__` returns them."""
    return _origins[id(thing)][1] if id(thing) in _origins else None


def _part_of(factory: Callable[..., Any], arguments: tuple[Any, ...], index: int) -> Any:
    return _parts(factory(*arguments))[index]


def _parts(made: Any) -> list[Any]:
    members = made if isinstance(made, tuple) else vars(made).values() if is_dataclass(made) else ()
    return [member for member in members if callable(member)]
