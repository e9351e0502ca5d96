"""Finding plugins by name, making them from options, and naming them in saved fits."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from nbpss_core._arrays import PlainData
from nbpss_core._errors import InputError, unknown_name
from nbpss_core._plugin import discovery
from nbpss_core._plugin.discovery import Found, Plugin
from nbpss_core._plugin.hooks import HOOKS, Kind, flaw, hookimpl, kind_of

__all__ = ["Kind", "create", "describe", "find", "hookimpl", "listing", "register", "restore"]

Class = TypeVar("Class", bound=type)

_registered: dict[tuple[Kind, str], Plugin] = {}
# Classes without a registration that were described here, so that their fits load here too.
_described: dict[tuple[Kind, str], type] = {}


def register(cls: Class) -> Class:
    """Make a family, effect or sampler class known by its name in this process. Also a decorator.

    It replaces an earlier registration of that name, as when a notebook cell runs again.
    """
    kind = kind_of(cls)
    if kind is None:
        raise InputError(
            f"Cannot register {cls!r}. A family has log_density, an effect has learn, blocks and "
            "designs, and a sampler has start and resume."
        )
    if problem := flaw(kind, cls):
        raise InputError(problem)
    plugin = Plugin(kind, cls.name, cls)  # type: ignore[attr-defined]
    rivals = _installed(kind, plugin.name)
    if not rivals:
        _registered[kind, plugin.name] = plugin
    elif all(rival.cls is not cls for rival in rivals):
        raise InputError(f"{_clash([*rivals, plugin])} Give your class another name.")
    return cls


def listing() -> Found:
    """All plugins by kind and name, and the entry points that failed."""
    found, kinds = discovery.installed(), list(HOOKS)
    plugins = [*found.plugins, *_registered.values()]
    plugins.sort(key=lambda plugin: (kinds.index(plugin.kind), plugin.name))
    return Found(tuple(plugins), found.failures)


def clashes() -> list[str]:
    """A text for each name that several installed plugins claim."""
    names = dict.fromkeys((plugin.kind, plugin.name) for plugin in listing().plugins)
    return [_clash(rivals) for key in names if len(rivals := _installed(*key)) > 1]


def find(kind: Kind, name: str) -> type:
    rivals = _installed(kind, name)
    if len(rivals) > 1:
        raise InputError(
            f"{_clash(rivals)} Uninstall one, or in Python pass an object in place of the name."
        )
    if rivals:
        return rivals[0].cls
    if (kind, name) in _registered:
        return _registered[kind, name].cls
    raise unknown(kind, name, [plugin.name for plugin in listing().plugins if plugin.kind == kind])


def unknown(kind: str, name: str, valid: Sequence[str]) -> InputError:
    """The error for a name that no plugin has, with the failures that may explain it."""
    notes = map(str, discovery.installed().failures)
    return InputError(" ".join([str(unknown_name(kind, name, dict.fromkeys(valid))), *notes]))


def create(
    kind: Kind, name: str, arguments: Sequence[Any] = (), options: Mapping[str, Any] | None = None
) -> Any:
    """An instance of a plugin, with a plain error for arguments that it does not take."""
    return _instance(find(kind, name), name, arguments, options or {})


def describe(instance: Any) -> PlainData:
    """A plugin's name, options and origin as JSON data. Options that are not plain become None."""
    cls, kind = type(instance), kind_of(instance)
    owner = next((p for p in discovery.installed().plugins if p.cls is cls), None)
    if owner is None and kind is not None:
        _described[kind, instance.name] = cls
    return {
        "name": instance.name,
        "options": {name: _encoded(value) for name, value in _options(instance).items()},
        "distribution": owner.distribution if owner else None,
        "version": owner.version if owner else None,
    }


def restore(kind: Kind, described: PlainData) -> Any:
    """The instance that `describe` described. It never imports what a file names."""
    options = {name: _decoded(value) for name, value in described["options"].items()}
    return _instance(_saved_class(kind, described), described["name"], (), options)


def _installed(kind: Kind, name: str) -> list[Plugin]:
    return [p for p in discovery.installed().plugins if (p.kind, p.name) == (kind, name)]


def _clash(rivals: Sequence[Plugin]) -> str:
    owners = " and ".join(plugin.owner for plugin in rivals)
    return f"The {rivals[0].kind} {rivals[0].name!r} is defined by both {owners}."


def _instance(cls: type, name: str, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    signature = inspect.signature(cls)
    if all(p.kind is not p.VAR_KEYWORD for p in signature.parameters.values()):
        for option in options:
            if option not in signature.parameters:
                error = unknown_name(f"option of {name}:", option, signature.parameters)
                raise error if signature.parameters else InputError(f"{error} It takes none.")
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"Wrong arguments for {name}: {error}.") from None
    return cls(*arguments, **options)


def _saved_class(kind: Kind, described: PlainData) -> type:
    """The class that wrote a fit. Another owner's class of that name may mean something else."""
    name, distribution = described["name"], described.get("distribution")
    rivals = _installed(kind, name)
    for rival in rivals:
        if rival.distribution == distribution:
            return rival.cls
    if (kind, name) in _registered:
        return _registered[kind, name].cls
    if distribution is None:
        if (kind, name) in _described:
            return _described[kind, name]
        if rivals and all(rival.distribution != discovery.GROUP for rival in rivals):
            return find(kind, name)  # the script's class has since been packaged
        raise InputError(
            f"The fit uses the {kind} {name!r}, which a script or notebook defined. Define the "
            "class again and call nbpss_core.register on it before loading, or install it as a "
            "plugin."
        )
    failures = [str(f) for f in discovery.installed().failures if f.distribution == distribution]
    version = described.get("version")
    advice = " ".join(failures) or f"Install it: pip install {distribution}=={version}"
    raise InputError(
        f"The fit needs the {kind} {name!r} of {distribution} {version}, which is not available. "
        f"{advice}"
    )


def _options(instance: Any) -> dict[str, Any]:
    """The arguments that would make the instance again."""
    if attrs.has(type(instance)):
        fields = attrs.fields(type(instance))
        return {field.alias: getattr(instance, field.name) for field in fields if field.init}
    arguments = inspect.signature(type(instance)).parameters
    return {name: getattr(instance, name) for name in arguments if hasattr(instance, name)}


def _encoded(value: Any) -> Any:
    """JSON data, in which an object with the key "$" stands for what JSON lacks."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiubU":
        return {"$": "array", "value": value.tolist()}
    if hasattr(value, "name") and not isinstance(value, type) and (kind := kind_of(value)):
        return {"$": kind, "value": describe(value)}
    if isinstance(value, list | tuple):
        items = [_encoded(item) for item in value]
        if _lost(value, items):
            return None
        return items if isinstance(value, list) else {"$": "tuple", "value": items}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        items = [_encoded(item) for item in value.values()]
        if not _lost(list(value.values()), items):
            return {"$": "dict", "value": dict(zip(value, items, strict=True))}
    return None


def _lost(values: Sequence[Any], encoded: Sequence[Any]) -> bool:
    return any(new is None and old is not None for old, new in zip(values, encoded, strict=True))


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    tag, inner = value["$"], value["value"]
    if tag == "array":
        return np.array(inner)
    if tag == "tuple":
        return tuple(_decoded(inner))
    if tag == "dict":
        return {key: _decoded(item) for key, item in inner.items()}
    return restore(tag, inner)
