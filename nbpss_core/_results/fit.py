"""The result of fitting a model. Its methods hand over to the modules that do the work."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import pandas as pd

from nbpss_core._arrays import Floats
from nbpss_core._build.blanks import Blanks
from nbpss_core._build.structure import Structure
from nbpss_core._build.weights import shaping_rows
from nbpss_core._data.draws import Draws
from nbpss_core._inputs.table import Table
from nbpss_core._results import effects, prediction, selection, simulation, summary, tables
from nbpss_core._run.settings import Sampling

if TYPE_CHECKING:
    import xarray

    from nbpss_core._compare.loo import Loo
    from nbpss_core._model import Model

T = TypeVar("T")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """Posterior draws with all that is needed to read them. Get one from Model.fit or load.

    Every estimate averages over the models that the chains visited, and is in the user's units.
    """

    _structure: Structure
    _data: Table
    _blanks: Blanks | None = None
    _draws: Draws
    _sampling: Sampling
    _inclusion: pd.DataFrame
    _criteria: dict[str, float]
    _notes: tuple[str, ...]
    _convergence_warnings: tuple[str, ...]

    @property
    def model(self) -> Model:
        """The model that was fitted, ready to be fitted again."""
        return selection.whole_model(self._structure)

    @property
    def criteria(self) -> dict[str, float]:
        """`dic` and `waic` on the deviance scale, with `p_dic` and `p_waic`."""
        return dict(self._criteria)

    @property
    def warnings(self) -> list[str]:
        """All that the user should know before relying on the results."""
        return [*self._notes, *self._convergence_warnings]

    def inclusion(self) -> pd.DataFrame:
        """The inclusion probability of each effect under selection, with MCSE, ESS and R-hat."""
        return self._inclusion.copy()

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """Intercepts, slopes and factor effects, with credible intervals and diagnostics."""
        return tables.coefficient_table(self._structure, self._draws, level)

    def variances(self, *, level: float = 0.95) -> pd.DataFrame:
        """tau^2 of each effect that has one. `ess` and `rhat` are those of its logarithm."""
        return tables.variance_table(self._structure, self._draws, level)

    def acceptance(self) -> pd.DataFrame:
        """How each of the sampler's moves fared after warm-up."""
        return tables.acceptance_table(self._draws)

    def predict(
        self,
        new: Any = None,
        *,
        interval: float | None = None,
        quantiles: float | Sequence[float] = (),
        draws: int | None = None,
    ) -> pd.DataFrame:
        """Posterior means of each parameter and of the expected response, for each row of `new`.

        `new` is a frame, a mapping of arrays or a path; the training rows by default. `interval`,
        such as 0.95, adds credible intervals. `quantiles` adds those of a new response. `draws`
        is how many evenly spaced draws serve: by default all, and 400 for `quantiles`.
        """
        return self._with_blanks(prediction.predict(self, new, interval, quantiles, draws), new)

    def predict_terms(self, new: Any = None, *, interval: float | None = None) -> pd.DataFrame:
        """Each effect's posterior mean contribution to its predictor, for each row of `new`."""
        return self._with_blanks(prediction.predict_terms(self, new, interval), new)

    def predictive_draws(self, new: Any = None, *, draws: int = 1000, seed: int = 1) -> Floats:
        """Simulated responses as draws by rows, with a last axis for several responses."""
        return self._with_blanks(simulation.predictive_draws(self, new, draws, seed), new, axis=1)

    def parameter_draws(self, new: Any = None) -> xarray.Dataset:
        """The draws of each parameter of the family, at each row of `new`.

        Parameters
        ----------
        new : frame, mapping of arrays or path, optional
            Rows with the model's covariates. By default, those that the fit used.

        Returns
        -------
        xarray.Dataset
            A variable for each parameter, on its own scale, over `chain`, `draw` and `row`. The
            rows carry the frame's index. The effect of a new group is drawn as in `predict`.

        Raises
        ------
        InputError
            If a covariate is absent or has gaps, or the result would take more than 4 GB.
        """
        return self._with_blanks(prediction.parameter_draws(self, new), new)

    def log_density(self, new: Any = None) -> pd.Series:
        """The log posterior predictive density of each row's response.

        The effects of groups that the fit has no rows of are integrated out, for each row alone.

        Parameters
        ----------
        new : frame, mapping of arrays or path, optional
            Rows with the response, the covariates and any column that the family reads. Weights
            are not used. By default, the rows that the fit used.

        Returns
        -------
        pandas.Series
            With the frame's index. It is a log probability for a count or a censored response.

        Raises
        ------
        InputError
            If a column is absent or has gaps, or a response is outside the family's support.
        """
        from nbpss_core._compare.scores import log_densities

        return self._with_blanks(log_densities(self, new), new)

    def effect(
        self,
        parameter: str,
        term: str | Sequence[str],
        *,
        component: str | None = None,
        at: Any = None,
        points: int = 100,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A term on the predictor's scale, with pointwise and simultaneous credible bands.

        It is the sum of the term's components, such as "linear" and "nonlinear", unless one is
        named. Several terms give their sum. The rows are those of `at`, or else the term's levels,
        regions, or `points` values over its range.
        """
        return effects.effect_table(self, parameter, term, component, at, points, level)

    def selected_model(self, threshold: float = 0.5) -> Model:
        """The model without the effects whose inclusion probability is below `threshold`."""
        return selection.selected_model(self._structure, self._inclusion, threshold)

    def top_models(self, count: int = 10) -> pd.DataFrame:
        """The sets of effects that the chains visited most, with their share of the draws."""
        return selection.top_models(self._structure, self._draws, count)

    def loo(self) -> Loo:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling."""
        from nbpss_core._compare.loo import loo

        return loo(self)

    def residuals(self, *, seed: int = 1) -> Floats:
        """Randomised quantile residuals, which are standard normal if the model is right."""
        from nbpss_core._compare.residuals import quantile_residuals

        return self._with_blanks(quantile_residuals(self, seed=seed), None)

    def summary(self, *, warnings: bool = True) -> str:
        """The main tables as text."""
        return summary.as_text(self, warnings)

    def to_dict(self) -> dict[str, Any]:
        """The model, tables, criteria and warnings, as data that is valid JSON."""
        return summary.as_data(self)

    def to_xarray(self) -> xarray.Dataset:
        """The draws, as in the posterior group of a saved fit. ArviZ's functions take them."""
        from nbpss_core._results.posterior import posterior_dataset

        return posterior_dataset(self._structure, self._draws)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained HTML page."""
        from nbpss_core._report.page import write_report

        write_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `load` and ArviZ. A failed write leaves an earlier file whole."""
        from nbpss_core._results.storage import save

        save(self, path)

    @property
    def _counted_data(self) -> Table:
        """The rows that shaped the fit."""
        return shaping_rows(self._structure.specification, self._data)

    def _with_blanks(self, result: T, new: Any, axis: int = 0) -> T:
        return self._blanks.inserted(result, axis) if self._blanks and new is None else result

    def __repr__(self) -> str:
        return f"<Fit: {summary.headline(self)}; {len(self.warnings)} warning(s)>"

    def __str__(self) -> str:
        return self.summary()
