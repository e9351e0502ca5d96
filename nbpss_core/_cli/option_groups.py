"""Options that several commands share, declared once as the fields of an attrs class."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import attrs


def spread_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Typer sees the fields of each argument that is an attrs class. The command gets instances."""
    signature = inspect.signature(command)
    groups: dict[str, type] = {}
    spread: list[inspect.Parameter] = []
    for name, argument in signature.parameters.items():
        if isinstance(argument.annotation, type) and attrs.has(argument.annotation):
            groups[name] = argument.annotation
            spread += inspect.signature(argument.annotation).parameters.values()
        else:
            spread.append(argument)

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field: given.pop(field) for field in attrs.fields_dict(group)})
        command(**given)

    gathered.__signature__ = signature.replace(parameters=spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {argument.name: argument.annotation for argument in spread}
    return gathered
