"""The commands, as Python functions. Keyword options are the fields of `Options`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError, SettingsError
from pipeline.studies import PAPERS, load_study
from pipeline.workflow.execution import Outcome
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.run import Options, refuse_settings, resolve
from pipeline.workflow.runner import explaining_disk_errors, run_study
from pipeline.workflow.schedule import run_studies
from pipeline.workflow.settings import flatten, merge, nest
from pipeline.workflow.staleness import Status, run_status
from pipeline.workflow.starter import write_starter

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.studies.shop.report.inspection import Inspection

__all__ = [
    "Advice",
    "Options",
    "Outcome",
    "Status",
    "advise",
    "init",
    "inspect",
    "replicate",
    "run_stage",
    "status",
]


@dataclass(frozen=True)
class Advice:
    """What `advise` found. `reading` says how the log was read, and `summary` what to do."""

    folder: Path
    reading: tuple[str, ...]
    summary: tuple[str, ...]
    outcomes: list[Outcome]

    @property
    def report(self) -> Path:
        return self.folder / "report" / "index.html"

    @property
    def plan(self) -> "pd.DataFrame":
        return self.table("price", "plan")

    @property
    def value(self) -> "pd.DataFrame":
        return self.table("price", "plan_value")

    def table(self, stage: str, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.read_parquet(self.folder / stage / f"{name}.parquet")


def advise(
    file: Path | str,
    durable: str | Sequence[str] | None = None,
    consumable: str | Sequence[str] | None = None,
    durable_cost: float | None = None,
    consumable_cost: float | None = None,
    period: str | None = None,
    market_size: float | None = None,
    currency: str | None = None,
    *,
    costs: Mapping[str, float] | None = None,
    price_lists: str | Sequence[str] | None = None,
    tax: float | str | None = None,
    **options: Any,
) -> Advice:
    """Run the study `shop` on one sales log: a file, or a folder of its parts."""
    path, quiet = Path(file), options.get("quiet")
    given = {
        "products.durable": durable or None,
        "products.consumable": consumable or None,
        "price.durable_cost": durable_cost,
        "price.consumable_cost": consumable_cost,
        "price.costs": costs or None,
        "ingest.period": period,
        "ingest.price_lists": price_lists or None,
        "ingest.tax": tax,
        "estimate.market_size": market_size,
        "plan.currency": currency,
    }
    outcomes = run_study(load_study("shop"), _on_log(path, given, Options(**options)))
    folder = outcomes[0].folder.parent
    reading, summary = (
        tuple(manifest.summary if (manifest := read_manifest(folder / stage)) else ())
        for stage in ("ingest", "price")
    )
    advice = Advice(folder, reading, summary, outcomes)
    if not quiet:
        lines = [f"Read {path}:", *(f"  {line}" for line in reading), "", *summary, ""]
        print("\n".join([*lines, f"Report: {advice.report}"]), flush=True)
    return advice


def inspect(
    file: Path | str,
    durable: str | Sequence[str] | None = None,
    consumable: str | Sequence[str] | None = None,
    period: str | None = None,
    currency: str | None = None,
    *,
    price_lists: str | Sequence[str] | None = None,
    tax: float | str | None = None,
    **options: Any,
) -> "Inspection":
    """Show how a sales log is read, with no fitting: the named products, or the best sellers."""
    from pipeline.studies.shop.report.inspection import inspect_log

    chosen = Options(**options)
    unused = ("model", "estimate", "price", "counterfactual", "simulate", "montecarlo")
    refuse_settings(chosen, unused, "inspect only reads the log")
    given = {
        "products.durable": durable or None,
        "products.consumable": consumable or None,
        "ingest.period": period,
        "ingest.price_lists": price_lists or None,
        "ingest.tax": tax,
        "plan.currency": currency,
    }
    run = resolve(load_study("shop"), _on_log(Path(file), given, chosen), inherit=False)
    with explaining_disk_errors(Path(chosen.out)):
        found = inspect_log(run, Path(file))
    if not chosen.quiet:
        print("\n".join([*found.summary, "", f"Pictures: {found.report}"]), flush=True)
    return found


def _on_log(path: Path, given: Mapping[str, Any], chosen: Options) -> Options:
    """The options of a quiet run on the log at `path`, with those of `given` that are not None."""
    if chosen.data is not None:
        raise SettingsError("This command reads the file that you name. Leave out --data.")
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if path.is_dir() and Path(chosen.out).resolve().is_relative_to(path.resolve()):
        raise SettingsError(
            f"The results would be read as parts of the log in {path}. Name the log's file, or "
            "give an --out outside that folder."
        )
    given = {"input.files.sales": ["." if path.is_dir() else path.name], **given}
    own, assigned = nest({k: v for k, v in given.items() if v is not None}), nest(chosen.settings)
    for key, value in flatten(own).items():
        if _several(flatten(assigned).get(key, value)) != _several(value):
            raise SettingsError(
                f"--set {key} would have no effect: an option gives it too. Leave one out."
            )
    data = path if path.is_dir() else path.parent
    return replace(chosen, data=data, settings=merge(assigned, own), quiet=True)


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def replicate(*studies: str, **options: Any) -> list[Outcome]:
    """Run every stale stage of `studies` (by default the papers), from defaults and `options`."""
    chosen = Options(**options)
    loaded = [load_study(name) for name in dict.fromkeys(studies or PAPERS)]
    if len(loaded) > 1 and chosen.data is not None:
        raise SettingsError("--data holds one study's files. Name it: dynprice replicate STUDY.")
    for study in loaded:
        try:
            resolve(study, chosen, inherit=False)
        except SettingsError as error:
            if len(loaded) == 1:
                raise
            raise SettingsError(
                f"{error}\nThis is for {study.name}; name the study you mean."
            ) from None
    return run_studies(loaded, chosen)


def run_stage(stage: str, study: str, **options: Any) -> Outcome:
    """Run one stage and any stale ones before it, with the stored choices under `options`."""
    return run_study(load_study(study), Options(**options), stage)[-1]


def status(study: str, **options: Any) -> list[Status]:
    """Whether each stage is fresh, stale or missing. Changes nothing."""
    chosen = Options(**options)
    with explaining_disk_errors(Path(chosen.out)):
        return run_status(resolve(load_study(study), chosen, inherit=True))


def init(study: str, folder: Path | str, seed: int | None = None, **options: Any) -> list[Path]:
    """Write a commented settings file and example input files into `folder`."""
    return write_starter(load_study(study), Path(folder), Options(seed=seed, **options))
