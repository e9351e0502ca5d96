"""All of a fit but its draws, as plain data: what a saved file says about the model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from nbpss_core._arrays import PlainData
from nbpss_core._build.specification import specify
from nbpss_core._build.structure import BlockPrior, Structure, lay_out
from nbpss_core._errors import InputError, listed
from nbpss_core._inputs.table import Table
from nbpss_core._plugin import registry
from nbpss_core._plugin.sampler import MoveCount
from nbpss_core._plugin.target import InverseGamma, SpikeAndSlab
from nbpss_core._results.fit import Fit
from nbpss_core._results.posterior import draws_from
from nbpss_core._results.tables import inclusion_table
from nbpss_core._run.settings import Sampling

_PRIORS = {"spike_and_slab": SpikeAndSlab, "inverse_gamma": InverseGamma}


def record_of(fit: Fit) -> PlainData:
    structure = fit._structure
    specification = structure.specification
    return {
        "response": list(specification.response),
        "family": registry.describe(specification.family),
        "links": dict(specification.links),
        "prior": attrs.asdict(specification.prior),
        "weights": specification.weights,
        "missing": specification.missing,
        "terms": [
            {"parameter": t.parameter, "effect": registry.describe(t.effect), "state": t.state}
            for t in structure.terms
        ],
        "scales": dict(structure.scales),
        "blocks": [
            {"label": part.label, "size": part.block.size, "prior": _prior_record(part.prior)}
            for part in structure.parts
        ],
        "data": {name: _column_record(column) for name, column in fit._data.to_frame().items()},
        "sampling": attrs.asdict(fit._sampling),
        "criteria": fit.criteria,
        "notes": list(fit._notes),
        "convergence_warnings": list(fit._convergence_warnings),
        "moves": [
            {move: attrs.asdict(count) for move, count in counts.items()}
            for counts in fit._draws.moves
        ],
    }


def fit_from(record: PlainData, read: Callable[[str, tuple[int, ...]], Any]) -> Fit:
    """`read` gives the posterior variable of a name, which must have a given shape."""
    structure, sampling = _structure(record), Sampling(**record["sampling"])
    moves = [{move: MoveCount(**c) for move, c in counts.items()} for counts in record["moves"]]
    draws = draws_from(
        lambda name, size: read(name, (sampling.chains, sampling.draws, size)), structure, moves
    )
    columns = {name: _column(record["data"][name]) for name in structure.specification.columns}
    return Fit(
        structure=structure,
        data=Table(pd.DataFrame(columns)),
        draws=draws,
        sampling=sampling,
        inclusion=inclusion_table(structure, draws),
        criteria={name: float(value) for name, value in record["criteria"].items()},
        notes=tuple(map(str, record["notes"])),
        convergence_warnings=tuple(map(str, record["convergence_warnings"])),
    )


def _structure(record: PlainData) -> Structure:
    family = registry.restore("family", record["family"])
    names = [parameter.name for parameter in family.parameters]
    if names != list(record["links"]):
        raise _changed(f"the family {family.name} now has the parameters {listed(names)}")
    predictors: dict[str, list[Any]] = {name: [] for name in names}
    for term in record["terms"]:
        predictors[term["parameter"]].append(registry.restore("effect", term["effect"]))
    settings = (record[key] for key in ("links", "prior", "weights", "missing"))
    specification = specify(record["response"], family, predictors, *settings)
    structure = lay_out(specification, [t["state"] for t in record["terms"]], record["scales"])
    saved = [(block["label"], block["size"]) for block in record["blocks"]]
    found = [(part.label, part.block.size) for part in structure.parts]
    if saved != found:
        differing = dict.fromkeys(label for label, _ in sorted(set(saved) ^ set(found)))
        raise _changed(f"the effects now make other blocks ({listed(differing) or 'their order'})")
    return structure.with_priors([_prior(block["prior"]) for block in record["blocks"]])


def _changed(what: str) -> InputError:
    return InputError(
        f"A plugin has changed since the fit was saved: {what}. Install the version that wrote "
        "the fit, or fit the model again."
    )


def _prior_record(prior: BlockPrior) -> PlainData | None:
    if prior is None:
        return None
    kind = next(name for name, cls in _PRIORS.items() if isinstance(prior, cls))
    return {"kind": kind, **attrs.asdict(prior)}


def _prior(record: PlainData | None) -> BlockPrior:
    if record is None:
        return None
    return _PRIORS[record["kind"]](**{key: v for key, v in record.items() if key != "kind"})


def _column_record(column: pd.Series) -> PlainData:
    if pd.api.types.is_numeric_dtype(column):
        return {"numbers": column.to_numpy()}
    codes, texts = pd.factorize(column)
    return {"texts": [str(text) for text in texts], "codes": codes}


def _column(record: PlainData) -> Any:
    if "numbers" in record:
        return record["numbers"]
    return np.array(record["texts"], dtype=object)[record["codes"]]
