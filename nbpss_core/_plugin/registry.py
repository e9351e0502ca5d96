"""Finding plugins by name, and making them from options."""

import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pluggy

from nbpss_core._errors import InputError, unknown_name

Kind = Literal["family", "effect", "sampler"]
hookimpl = pluggy.HookimplMarker("nbpss")
_HOOKS = {"family": "nbpss_families", "effect": "nbpss_effects", "sampler": "nbpss_samplers"}


@functools.cache
def _installed(kind: Kind) -> dict[str, type]:
    manager = pluggy.PluginManager("nbpss")
    manager.load_setuptools_entrypoints("nbpss")
    hook = getattr(manager.hook, _HOOKS[kind], list)
    return {plugin.name: plugin for found in hook() for plugin in found}


def find(kind: Kind, name: str) -> type:
    if name not in _installed(kind):
        raise unknown_name(kind, name, sorted(_installed(kind)))
    return _installed(kind)[name]


def create(
    kind: Kind, name: str, arguments: Sequence[Any] = (), options: Mapping[str, Any] | None = None
) -> Any:
    """An instance of a plugin, with a plain error for arguments that it does not take."""
    plugin = find(kind, name)
    options = options or {}
    signature = inspect.signature(plugin)
    for option in options:
        if option not in signature.parameters:
            raise unknown_name(f"option of {name}:", option, signature.parameters)
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"Wrong arguments for {name}: {error}.") from None
    return plugin(*arguments, **options)
