"""A Model from a model file, from options, or from both."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from nbpss_core._errors import InputError
from nbpss_core._files import as_path

if TYPE_CHECKING:
    from nbpss_core._model import Model

_ASSIGNMENT = re.compile(r"\s*([^=(),`]*[^=(),`\s])\s*=(.*)", re.DOTALL)


def model_from(given: Mapping[str, Any]) -> Model:
    """`given` holds a command's arguments by name. Options win over the file, key by key."""
    from nbpss_core._inputs.model_file import read_model_file
    from nbpss_core._model import Model, Source

    path = given["model_file"] and as_path(given["model_file"], "The model file")
    if path is None and not given["response"]:
        raise InputError("Give a model file, or --data, --response and --predictor. See --help.")
    file = path and read_model_file(path)
    arguments = _overridden(file.model if file else {}, given)
    source = Source(
        path=path,
        data=file.data if file else None,
        read={**(file.read if file else {}), **read_options(given)},
        sampling=file.sampling if file else {},
    )
    return Model._from_specification(Model(**arguments)._specification, source)


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    named = {name: given[name] for name in ("delimiter", "decimal", "encoding", "sheet")}
    chosen = {name: value for name, value in named.items() if value is not None}
    return {**_values("--read", given["read"], "sheet=2"), **chosen}


def sampling_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that Model.fit and Model.cross_validate share."""
    names = ("chains", "draws", "warmup", "thin", "seed", "sampler", "jobs")
    shared = {name: given[name] for name in names}
    return {**shared, "client": given["scheduler"], "progress": not given["quiet"]}


def _overridden(arguments: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(arguments)
    for name in ("response", "family", "missing"):
        if given[name]:
            merged[name] = given[name]
    if given["weights"] or given["weights_kind"]:
        merged["weights"] = _weights(merged.get("weights"), given["weights"], given["weights_kind"])
    family = merged.get("family", "gaussian")
    if given["family_options"]:
        merged["family"] = {"name": family} if isinstance(family, str) else family
    for name, additions in {
        "family": _values("--family-option", given["family_options"], "q=0.9"),
        "predictors": _assignments("--predictor", given["predictors"], "'mu=s(x) + z'"),
        "links": _assignments("--link", given["links"], "mu=log"),
        "prior": _values("--prior", given["prior"], "c=0.2"),
    }.items():
        if additions:
            merged[name] = {**(merged.get(name) or {}), **additions}
    return merged


def _weights(in_file: Any, column: str | None, kind: str | None) -> dict[str, Any]:
    weights = dict(in_file) if isinstance(in_file, Mapping) else {"column": in_file}
    weights |= {key: value for key, value in (("column", column), ("kind", kind)) if value}
    if not weights.get("column"):
        raise InputError("--weights-kind needs a column of weights. Give --weights COLUMN too.")
    return weights


def _assignments(option: str, texts: Sequence[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        match = _ASSIGNMENT.fullmatch(text)
        if match is None:
            raise InputError(
                f"{option} takes a name, = and a value, as in {example}, not {text!r}."
            )
        if match[1] in found:
            raise InputError(f"{option} sets {match[1]!r} twice. Give it once.")
        found[match[1]] = match[2].strip()
    return found


def _values(option: str, texts: Sequence[str] | None, example: str) -> dict[str, Any]:
    """Values are read as in a model file, but text needs no quotes."""

    def parsed(text: str) -> Any:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            return text

    return {name: parsed(text) for name, text in _assignments(option, texts, example).items()}
