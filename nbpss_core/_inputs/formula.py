"""Formulas: from text to effects, and back."""

from __future__ import annotations

import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from nbpss_core._errors import InputError
from nbpss_core._inputs.formula_syntax import (
    Call,
    Constant,
    Items,
    Name,
    Node,
    Sum,
    is_bare_name,
    syntax_tree,
)
from nbpss_core._inputs.paths import resolve_path
from nbpss_core._plugin import registry

if TYPE_CHECKING:
    from nbpss_core._plugin.effect import Effect

_KEYWORDS = {
    **dict.fromkeys(["True", "true", "TRUE"], True),
    **dict.fromkeys(["False", "false", "FALSE"], False),
    "None": None,
}
_TRANSFORMATIONS = ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "scale", "poly", "I")


def parse_formula(text: str, *, folder: str | os.PathLike[str] | None = None) -> list[Effect]:
    """The effects of a formula such as "s(x, knots=10) + z". "" and "1" hold none.

    Paths in it are relative to `folder`, by default the working directory.
    """
    if not isinstance(text, str):
        raise InputError(f'A formula must be text such as "s(x) + z", not {text!r:.60}.')
    return _effects(syntax_tree(text), None if folder is None else Path(folder))


def _effects(node: Node, folder: Path | None) -> list[Effect]:
    match node:
        case Sum(terms) | Items(terms):
            return [effect for term in terms for effect in _effects(term, folder)]
        case Name(column):
            return [_effect(Call("auto", (Name(column, quoted=True),)), folder)]
        case Call():
            return [_effect(node, folder)]
        case Constant(1):
            return []
        case Constant(0 | -1):
            raise InputError("Every predictor has an intercept, which cannot be removed.")
    raise InputError(
        f"{node.value!r:.60} is not a term. If it names a column, put it in backticks: "
        f"`{node.value!s:.60}`."
    )


def _effect(call: Call, folder: Path | None) -> Effect:
    try:
        plugin = registry.find("effect", call.name)
    except InputError as error:
        if call.name not in _TRANSFORMATIONS:
            raise
        raise InputError(
            f"Formulas do not compute {call.name}(). Add the result to the data as a column. "
            f"{error}"
        ) from None
    fields = _init_fields(plugin)
    in_order = [field.metadata for field in fields if not field.kw_only]
    by_name = {field.alias: field.metadata for field in fields}
    arguments = [
        node.text
        if k == 0 and isinstance(node, Name) and not any(in_order[:1])
        else _argument(node, in_order[k] if k < len(in_order) else {}, folder)
        for k, node in enumerate(call.arguments)
    ]
    options = {key: _argument(node, by_name.get(key, {}), folder) for key, node in call.options}
    try:
        return registry.create("effect", call.name, arguments, options)
    except InputError:
        raise
    except (TypeError, ValueError) as error:  # what attrs' own validators and converters raise
        cause = error.args[0] if error.args else error
        raise InputError(f"Wrong arguments for {call.name}: {cause}") from None


def _argument(node: Node, metadata: Any, folder: Path | None) -> Any:
    if metadata.get("formula"):
        if isinstance(node, Constant) and isinstance(node.value, str):
            node = syntax_tree(node.value)
        return _effects(node, folder)
    value = _value(node, folder)
    if metadata.get("path") and isinstance(value, str) and folder is not None:
        return str(resolve_path(value, folder))
    return value


def _value(node: Node, folder: Path | None) -> Any:
    match node:
        case Constant(value):
            return value
        case Name(text, quoted):
            return text if quoted else _KEYWORDS.get(text, text)
        case Items(values):
            return [_value(value, folder) for value in values]
    return _effects(node, folder)


def _init_fields(plugin: type) -> list[attrs.Attribute[Any]]:
    return [field for field in attrs.fields(plugin) if field.init] if attrs.has(plugin) else []


def format_effect(effect: Effect) -> str:
    """Formula text that parses back to the effect, with defaults left out.

    An argument that no formula can hold, such as a graph in memory, is shown as <its type>.
    """
    columns = list(effect.columns)
    if not attrs.has(type(effect)):
        return f"{effect.name}({', '.join(map(_column_text, columns))})"
    arguments: list[str] = []
    options: list[str] = []
    by_position = True
    fields = _init_fields(type(effect))
    for field in sorted(fields, key=lambda f: (f.kw_only, getattr(f, "inherited", False))):
        value = getattr(effect, field.name)
        by_position &= not (field.kw_only or field.metadata.get("path"))
        by_position &= field.default is attrs.NOTHING
        if _is_default(effect, field, value):
            continue
        text = _field_text(field, value, columns)
        if by_position:
            arguments.append(text)
        else:
            options.append(f"{field.alias}={text}")
    if not options and (effect.name, len(arguments)) in (("auto", 1), ("interaction", 2)):
        return ":".join(arguments)
    return f"{effect.name}({', '.join(arguments + options)})"


def _is_default(effect: Effect, field: attrs.Attribute[Any], value: Any) -> bool:
    default: Any = field.default
    if isinstance(default, attrs.Factory):  # type: ignore[arg-type]
        default = default.factory(effect) if default.takes_self else default.factory()
    comparable = isinstance(value, str | numbers.Real | tuple | list | dict)
    return value is default or (comparable and (value == default) is True)


def _field_text(field: attrs.Attribute[Any], value: Any, columns: Collection[str]) -> str:
    if field.metadata.get("formula") and isinstance(value, list | tuple) and not value:
        return "1"
    if field.metadata.get("path") and not isinstance(value, str | os.PathLike | None):
        return f"<{type(value).__name__}>"
    return _value_text(value, columns)


def _value_text(value: Any, columns: Collection[str]) -> str:
    if value is None or isinstance(value, bool):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(int(value) if isinstance(value, numbers.Integral) else float(value))
    if isinstance(value, str) and value in columns:
        return _column_text(value)
    if isinstance(value, str | os.PathLike):
        return '"' + str(value).replace('"', '""') + '"'
    if _is_effect(value):
        return format_effect(value)
    if not isinstance(value, list | tuple):
        return f"<{type(value).__name__}>"
    if value and all(map(_is_effect, value)):
        return " + ".join(map(format_effect, value))
    return "[" + ", ".join(_value_text(item, columns) for item in value) + "]"


def _is_effect(value: Any) -> bool:
    return hasattr(value, "learn") and hasattr(value, "designs")


def _column_text(name: str) -> str:
    if is_bare_name(name) and name not in _KEYWORDS:
        return name
    return "`" + name.replace("`", "``") + "`"
