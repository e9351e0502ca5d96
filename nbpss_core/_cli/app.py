"""The commands. Those that take a model pass `locals()`, their arguments by name, to models.py."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from nbpss_core._cli import console, tables
from nbpss_core._cli import options as opt
from nbpss_core._cli.models import model_from, read_options, sampling_options
from nbpss_core._errors import InputError
from nbpss_core._files import check_writable, refuse_overwriting

# Without markup, brackets in a column's name stay brackets, and --help is quick.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        import importlib.metadata

        console.show(f"nbpss {importlib.metadata.version('nbpss')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Bayesian effect selection for distributional regression."""


@app.command()
@console.plain_messages()
def fit(
    model_file: opt.ModelFile = None,
    *,
    out: Annotated[Path, opt.option("--out", "FIT.nc", "Where to save the fit.")],
    data: opt.Data = None,
    response: opt.Response = None,
    family: opt.Family = None,
    family_options: opt.FamilyOptions = None,
    predictors: opt.Predictors = None,
    links: opt.Links = None,
    prior: opt.Prior = None,
    weights: opt.Weights = None,
    weights_kind: opt.WeightsKind = None,
    missing: opt.Missing = None,
    delimiter: opt.Delimiter = None,
    decimal: opt.Decimal = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    read: opt.Read = None,
    chains: opt.Chains = None,
    draws: opt.Draws = None,
    warmup: opt.Warmup = None,
    thin: opt.Thin = None,
    seed: opt.Seed = None,
    sampler: opt.Sampler = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    resume: Annotated[bool, opt.flag("--resume", "Continue an interrupted run.")] = False,
    checkpoint: Annotated[
        Path | None, opt.option("--checkpoint", "FOLDER", "[default: FIT.nc.checkpoint]")
    ] = None,
    quiet: opt.Quiet = False,
) -> None:
    """Fit a model, save the fit, and print its summary."""
    given = dict(locals())
    with _advice_to_resume(out, checkpoint):
        result = model_from(given).fit(
            data, out=out, checkpoint=checkpoint, resume=resume, **sampling_options(given)
        )
    console.show(result.summary(warnings=False))


@app.command()
@console.plain_messages()
def summary(
    fit_file: opt.FitFile,
    style: Annotated[
        opt.AnyFormat, typer.Option("--format", help="csv holds the inclusion probabilities.")
    ] = opt.AnyFormat.TABLE,
) -> None:
    """Print the results of a saved fit."""
    from nbpss_core._results.storage import load

    result = load(fit_file)
    if style is opt.AnyFormat.JSON:
        console.show_json(result.to_dict())
    elif style is opt.AnyFormat.CSV:
        tables.show_csv(result.inclusion())
    else:
        console.show(result.summary(warnings=False))
    console.warn(result.warnings)


@app.command()
@console.plain_messages()
def predict(
    fit_file: opt.FitFile,
    new: Annotated[Path, typer.Argument(metavar="NEW.csv", help="The rows to predict.")],
    out: Annotated[
        Path | None, opt.option("--out", "FILE", ".csv, .tsv or .parquet. [default: print CSV]")
    ] = None,
    quantiles: Annotated[
        opt.Text, opt.option("--quantiles", "P,P", "Of a new response, such as 0.05,0.95.")
    ] = None,
    interval: Annotated[
        float | None, opt.option("--interval", "P", "Credible intervals, such as 0.95.")
    ] = None,
    terms: Annotated[bool, opt.flag("--terms", "Each effect's share of its predictor.")] = False,
    draws: Annotated[opt.Count, opt.option("--draws", "N", "Use only so many draws.")] = None,
    delimiter: opt.Delimiter = None,
    decimal: opt.Decimal = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    read: opt.Read = None,
) -> None:
    """Predict the parameters and the expected response of new rows."""
    reading, levels = read_options(locals()), _quantiles(quantiles)
    if terms and (levels or draws is not None):
        raise InputError("--terms takes neither --quantiles nor --draws. Predict them apart.")
    if out is not None:
        refuse_overwriting(out, [fit_file, new])
        tables.refuse_other_formats(out)
        check_writable(out)
    from nbpss_core._inputs.table import as_table
    from nbpss_core._results.storage import load

    result, rows = load(fit_file), as_table(new, reading)
    if terms:
        frame = result.predict_terms(rows, interval=interval)
    else:
        frame = result.predict(rows, interval=interval, quantiles=levels, draws=draws)
    frame = tables.with_index(frame)
    if out is None:
        tables.show_csv(frame)
    else:
        tables.write_table(frame, out)


@app.command()
@console.plain_messages()
def report(
    fit_file: opt.FitFile,
    out: Annotated[Path, opt.option("--out", "REPORT.html", "Where to write the page.")],
) -> None:
    """Write a self-contained HTML report of a saved fit."""
    refuse_overwriting(out, [fit_file])
    check_writable(out)
    from nbpss_core._results.storage import load

    load(fit_file).report(out)


@app.command()
@console.plain_messages()
def cv(
    model_file: opt.ModelFile = None,
    folds: Annotated[
        str, opt.option("--folds", "N|COLUMN", "Random folds, or their column. [default: 10]")
    ] = "10",
    style: opt.Format = opt.TableOrJson.TABLE,
    data: opt.Data = None,
    response: opt.Response = None,
    family: opt.Family = None,
    family_options: opt.FamilyOptions = None,
    predictors: opt.Predictors = None,
    links: opt.Links = None,
    prior: opt.Prior = None,
    weights: opt.Weights = None,
    weights_kind: opt.WeightsKind = None,
    missing: opt.Missing = None,
    delimiter: opt.Delimiter = None,
    decimal: opt.Decimal = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    read: opt.Read = None,
    chains: opt.Chains = None,
    draws: opt.Draws = None,
    warmup: opt.Warmup = None,
    thin: opt.Thin = None,
    seed: opt.Seed = None,
    sampler: opt.Sampler = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    quiet: opt.Quiet = False,
) -> None:
    """Score a model by K-fold cross-validation."""
    given = dict(locals())
    result = model_from(given).cross_validate(data, _folds(folds), **sampling_options(given))
    if style is opt.TableOrJson.JSON:
        console.show_json(result.to_dict())
    else:
        console.show(result)


@app.command()
@console.plain_messages()
def check(
    model_file: opt.ModelFile = None,
    style: opt.Format = opt.TableOrJson.TABLE,
    data: opt.Data = None,
    response: opt.Response = None,
    family: opt.Family = None,
    family_options: opt.FamilyOptions = None,
    predictors: opt.Predictors = None,
    links: opt.Links = None,
    prior: opt.Prior = None,
    weights: opt.Weights = None,
    weights_kind: opt.WeightsKind = None,
    missing: opt.Missing = None,
    delimiter: opt.Delimiter = None,
    decimal: opt.Decimal = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
    read: opt.Read = None,
) -> None:
    """Show a model's terms, priors and propriety, without sampling."""
    model = model_from(locals())
    model._sampling()  # a mistake in [sampling] should not wait for `fit`
    result = model.check(data)
    if style is opt.TableOrJson.JSON:
        console.show_json(result.to_dict())
    else:
        console.show(f"{model}\n\n{result}")


@app.command()
@console.plain_messages()
def plugins(
    name: Annotated[opt.Text, opt.option("--check", "NAME", "Run the conformance kit.")] = None,
    style: opt.Format = opt.TableOrJson.TABLE,
) -> None:
    """List the installed families, effects and samplers, or check one."""
    from nbpss_core._cli.plugins import check_plugin, list_plugins

    if name is None:
        list_plugins(as_json=style is opt.TableOrJson.JSON)
    elif not check_plugin(name, as_json=style is opt.TableOrJson.JSON):
        raise typer.Exit(console.FAILURE)


@contextlib.contextmanager
def _advice_to_resume(out: Path, checkpoint: Path | None) -> Iterator[None]:
    from nbpss_core._run.checkpoint import checkpoint_beside, holds_work

    try:
        yield
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        folder = checkpoint or checkpoint_beside(out)
        if holds_work(folder):
            advice = f"Progress is kept in {folder}: repeat the command with --resume."
            error.add_note(console.Advice(advice))
        raise


def _quantiles(text: str | None) -> list[float]:
    try:
        return [] if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--quantiles takes probabilities joined by commas, such as 0.05,0.95, not {text!r}."
        ) from None


def _folds(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text
