"""The Model that users write, and what they can do with it."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from nbpss_core._build.specification import Prior, Specification, specify
from nbpss_core._errors import InputError, NbpssWarning
from nbpss_core._files import PathLike, as_path, check_writable, refuse_overwriting
from nbpss_core._inputs.formula import format_effect
from nbpss_core._run.chains import refuse_too_many_draws
from nbpss_core._run.checkpoint import checkpoint_beside, open_checkpoint
from nbpss_core._run.executor import open_executor
from nbpss_core._run.settings import Sampling, choose_sampling
from nbpss_core._run.threads import one_thread

if TYPE_CHECKING:
    from nbpss_core._check.summary import ModelCheck
    from nbpss_core._compare.cross_validation import CrossValidation
    from nbpss_core._inputs.table import Table
    from nbpss_core._plugin.effect import Effect
    from nbpss_core._plugin.family import Family
    from nbpss_core._plugin.sampler import Sampler
    from nbpss_core._results.fit import Fit


@attrs.frozen(kw_only=True)
class Source:
    """What a model file says beside the model: its data, how to read them, and how to sample."""

    path: Path | None = None
    data: Path | None = None
    read: Mapping[str, Any] = attrs.field(factory=dict)
    sampling: Mapping[str, Any] = attrs.field(factory=dict)


class Model:
    """A distributional regression with effect selection, before it has seen data.

    `response` is a column, or a list of them for a multivariate family. `family` is a plugin's
    name, a mapping of `name` and options, or a Family. `predictors` gives a parameter a formula or
    a list of effects; one that is left out has an intercept alone. `links` replaces links by
    parameter. `weights` names a column of frequencies, or is a mapping of `column` and `kind`,
    "frequency" or "sampling". `missing` is "error" or "drop".
    """

    def __init__(
        self,
        response: str | Sequence[str],
        family: str | Mapping[str, Any] | Family | type[Family] = "gaussian",
        predictors: Mapping[str, str | Effect | Sequence[Any]] | None = None,
        *,
        links: Mapping[str, str] | None = None,
        prior: Prior | Mapping[str, Any] | None = None,
        weights: str | Mapping[str, str] | None = None,
        missing: str = "error",
    ) -> None:
        self._specification = specify(response, family, predictors, links, prior, weights, missing)
        self._source = Source()

    @classmethod
    def from_file(cls, path: PathLike) -> Model:
        """The model of a TOML file. The file's data and settings become the methods' defaults."""
        from nbpss_core._inputs.model_file import read_model_file

        path = as_path(path, "The model file")
        file = read_model_file(path)
        source = Source(path=path, data=file.data, read=file.read, sampling=file.sampling)
        return cls._from_specification(cls(**file.model)._specification, source)

    @classmethod
    def _from_specification(
        cls, specification: Specification, source: Source | None = None
    ) -> Model:
        model = cls.__new__(cls)
        model._specification, model._source = specification, source or Source()
        return model

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each parameter. "1" is the intercept alone."""
        return {
            parameter: " + ".join(map(format_effect, effects)) or "1"
            for parameter, effects in self._specification.predictors.items()
        }

    def fit(
        self,
        data: Any = None,
        *,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        seed: int | None = None,
        sampler: str | Sampler | type[Sampler] | None = None,
        jobs: int | None = None,
        client: Any = None,
        progress: bool = True,
        out: PathLike | None = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
    ) -> Fit:
        """Sample the posterior, given a pandas or polars frame, a mapping of arrays, or a path.

        Unless the model file says otherwise, there are 4 `chains` that each keep 1000 `draws`
        after a `warmup` of 500, with `thin` 1, `seed` 1 and the `sampler` "collapsed". These
        settings decide the draws, and the others do not.

        Chains run on `jobs` local processes, by default one for each core, or through `client`,
        a Dask client or a scheduler's address.

        `out` is checked before sampling, and the fit is saved there. Until then the run's progress
        is kept in the folder `checkpoint`, by default `out` + ".checkpoint", and `resume`
        continues from it. Without `out`, a checkpoint stays until you delete it.
        """
        sampling = self._sampling(
            chains=chains, draws=draws, warmup=warmup, thin=thin, seed=seed, sampler=sampler
        )
        data = self._data(data)
        if out is not None:
            refuse_overwriting(out, self._input_files(data))
            check_writable(out)
        folder = _checkpoint_folder(out, checkpoint, resume)
        with open_checkpoint(folder, resume) if folder else contextlib.nullcontext() as kept:
            with open_executor(jobs, client, sampling.chains) as executor:
                from nbpss_core._run.fitting import fit_table

                fit = fit_table(
                    self._specification,
                    self._table(data),
                    sampling,
                    executor,
                    checkpoint=kept,
                    progress=progress,
                )
            if out is not None and kept is not None:
                fit.save(out)
                kept.remove()
        _warn(fit.warnings)
        return fit

    def check(self, data: Any = None) -> ModelCheck:
        """The resolved terms, the elicited b and r, and whether the posterior is proper."""
        from nbpss_core._build.assemble import build
        from nbpss_core._check.summary import check_model

        table = self._table(self._data(data))
        with one_thread(loading_torch=True):
            return check_model(build(self._specification, table))

    def cross_validate(
        self,
        data: Any = None,
        folds: int | str = 10,
        *,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | None = None,
        seed: int | None = None,
        sampler: str | Sampler | type[Sampler] | None = None,
        jobs: int | None = None,
        client: Any = None,
        progress: bool = True,
    ) -> CrossValidation:
        """Scores of each row under a fit without its fold.

        `folds` is a number of random folds, or the column that assigns them. The other options are
        those of `fit`, and the folds are what runs in parallel.
        """
        sampling = self._sampling(
            chains=chains, draws=draws, warmup=warmup, thin=thin, seed=seed, sampler=sampler
        )
        data = self._data(data)
        with open_executor(jobs, client, folds if isinstance(folds, int) else None) as executor:
            from nbpss_core._compare.cross_validation import cross_validate

            table = self._table(data)
            with one_thread(loading_torch=True):
                result = cross_validate(
                    self._specification, table, folds, sampling, executor, progress
                )
        _warn(result.warnings)
        return result

    def __repr__(self) -> str:
        specification = self._specification
        family = specification.family
        options = _options(family)
        lines = [f"{', '.join(specification.response)} ~ {family.name}{options and f'({options})'}"]
        for parameter, formula in self.formulas.items():
            lines.append(f"  {specification.links[parameter]}({parameter}) = {formula}")
        lines.append(f"Prior: {_options(specification.prior)}")
        if specification.weights is not None:
            kind = specification.weights_kind
            lines.append(f"Weights: {specification.weights}" + (f" ({kind})" if kind else ""))
        if specification.missing == "drop":
            lines.append("Rows with missing values are dropped")
        return "\n".join(lines)

    def _sampling(self, **options: Any) -> Sampling:
        given = {name: value for name, value in options.items() if value is not None}
        sampling = choose_sampling({**self._source.sampling, **given})
        # Before any data are read: each intercept has a coefficient and a variance.
        refuse_too_many_draws(sampling, 16 * len(self._specification.predictors))
        return sampling

    def _data(self, data: Any) -> Any:
        if data is None and self._source.data is None:
            raise InputError(
                'No data. Pass them (--data FILE), or put data = "FILE" in the model file.'
            )
        return self._source.data if data is None else data

    def _table(self, data: Any) -> Table:
        from nbpss_core._inputs.table import as_table

        return as_table(data, self._source.read if isinstance(data, str | os.PathLike) else None)

    def _input_files(self, data: Any) -> list[PathLike]:
        effects = self._specification.predictors.values()
        named = (data, self._source.path, self._source.data, *_paths_in(list(effects)))
        return [path for path in named if isinstance(path, str | os.PathLike)]


def _checkpoint_folder(
    out: PathLike | None, checkpoint: PathLike | None, resume: bool
) -> Path | None:
    if checkpoint is None:
        if resume and out is None:
            raise InputError("There is nothing to resume from. Give `out` or `checkpoint` too.")
        return None if out is None else checkpoint_beside(out)
    folder = as_path(checkpoint, "The checkpoint")
    if out is not None and as_path(out, "The output").resolve().is_relative_to(folder.resolve()):
        raise InputError(f"The output {out} is in the checkpoint {folder}. Keep them apart.")
    return folder


def _paths_in(value: Any) -> Iterator[Any]:
    """The fields that name files, in effects and the effects that they hold."""
    if isinstance(value, list | tuple):
        for entry in value:
            yield from _paths_in(entry)
    elif attrs.has(type(value)):
        for field in attrs.fields(type(value)):
            held = getattr(value, field.name)
            yield from [held] if field.metadata.get("path") else _paths_in(held)


def _options(instance: Any) -> str:
    fields = attrs.fields(type(instance)) if attrs.has(type(instance)) else ()
    values = {field.alias: getattr(instance, field.name) for field in fields if field.repr}
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if value is not None)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, NbpssWarning, stacklevel=3)
