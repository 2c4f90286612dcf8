"""The `dynprice` command. It parses and calls `pipeline.api`, which it imports late."""

import functools
import io
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pipeline.errors import DynpriceError
from pipeline.studies import STUDIES
from pipeline.workflow.tuning import tune_process

STAGES = {
    "simulate": "Draw raw files from the published model.",
    "ingest": "Read, check and clean the raw files.",
    "states": "Build the choices and states that the model sees.",
    "estimate": "Estimate demand.",
    "price": "Solve the firm's pricing problem.",
    "counterfactual": "Compare scenarios.",
    "robustness": "Rerun under other assumptions, in studies that have this stage.",
    "montecarlo": "Measure bias, RMSE and coverage over simulated samples.",
    "report": "Write the page, tables, figures and scorecard.",
}
PATH = click.Path(path_type=Path)
STUDY = click.Choice(STUDIES)
OPTIONS = [
    click.option(
        "--out",
        type=PATH,
        default="outputs",
        metavar="DIR",
        help="Results folder.  [default: outputs]",
    ),
    click.option(
        "--data", type=PATH, metavar="DIR", help="Your raw files; without it, simulated ones."
    ),
    click.option("--config", type=PATH, metavar="FILE", help="A TOML settings file."),
    click.option(
        "--set", "settings", multiple=True, metavar="KEY=VALUE", help="One setting; may repeat."
    ),
    click.option(
        "--profile",
        type=click.Choice(["paper", "quick"]),
        help="Size of the run.  [default: paper]",
    ),
    click.option(
        "--params",
        type=click.Choice(["estimated", "published"]),
        help="Parameters to price at.  [default: estimated]",
    ),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="Random seed.  [default: 0]"),
    click.option(
        "--jobs", type=click.IntRange(1), metavar="N", help="Workers.  [default: all cores]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run tasks on."),
    click.option("--force", is_flag=True, help="Run even what is fresh."),
    click.option("--quiet", is_flag=True, help="Print errors only."),
    click.option("--debug", is_flag=True, help="Show a traceback with an error."),
]

LOG_OPTIONS = [
    click.argument("file", type=PATH),
    click.option(
        "--durable",
        multiple=True,
        metavar="PATTERN",
        help='Its name or code, such as "Machine X*"; may repeat.',
    ),
    click.option(
        "--consumable", multiple=True, metavar="PATTERN", help='Likewise, such as "Refill*".'
    ),
    click.option(
        "--price-list",
        "price_lists",
        multiple=True,
        metavar="COLUMN",
        help="A column whose values have their own prices; may repeat.  [default: from the data]",
    ),
    click.option(
        "--tax",
        metavar="RATE",
        help="The tax inside the prices, such as 20%.  [default: from the data]",
    ),
    click.option(
        "--period",
        type=click.Choice(["week", "month", "quarter"], case_sensitive=False),
        help="[default: from the data]",
    ),
    click.option(
        "--currency", metavar="UNIT", help='The unit to print with money, such as "$" or EUR.'
    ),
]


def common(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options, and turn failures into a few lines and an exit status."""

    @functools.wraps(command)
    def wrapped(debug: bool, settings: tuple[str, ...], **options: Any) -> None:
        try:
            from pipeline.workflow.settings import parse_assignments

            command(settings=parse_assignments(settings), **options)
        except BrokenPipeError:
            raise
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                raise
            message, status = _explain(error)
            click.echo(message, err=True)
            sys.exit(status)

    for option in reversed(OPTIONS):
        wrapped = option(wrapped)
    return wrapped


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, DynpriceError):
        return f"Error: {error}", error.exit_status
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted. Finished work is kept; the same command resumes it.", 130
    if isinstance(error, MemoryError):
        return "Error: out of memory. Use fewer --jobs, or a smaller sample or grid.", 3
    return f"Unexpected {type(error).__name__}: {error}\nRun again with --debug for details.", 1


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_InOrder, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dynprice")
def main() -> None:
    """Estimate forward-looking demand for a durable and its complement, and price them over time.

    Start with `dynprice advise sales.csv` for your own products, or with `dynprice replicate ebooks
    --profile quick` for a paper. Options follow the command.
    """
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")


def about_a_log(command: Callable[..., None]) -> Callable[..., None]:
    """Add the file, and the options that say how to read it."""
    for option in reversed(LOG_OPTIONS):
        command = option(command)
    return command


def _named_costs(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    costs = {}
    for text in given:
        name, _equals, cost = text.rpartition("=")
        try:
            costs[name.strip()] = float(cost)
        except ValueError:
            name = ""
        if not name.strip():
            raise click.BadParameter(f'write {text!r} like "Refill Colour=24.50".')
    return costs


@main.command(short_help="From one sales log to a price plan.")
@about_a_log
@click.option(
    "--durable-cost", type=click.FloatRange(0), metavar="COST", help="What one durable costs you."
)
@click.option(
    "--consumable-cost",
    type=click.FloatRange(0),
    metavar="COST",
    help="What one of the consumable's smallest pack costs you.",
)
@click.option(
    "--cost",
    "costs",
    multiple=True,
    callback=_named_costs,
    metavar="PATTERN=COST",
    help='A product\'s own cost, such as "Refill Colour=24"; may repeat.',
)
@click.option(
    "--market-size",
    type=click.IntRange(1),
    metavar="N",
    help="Everyone who might buy the durable, owners included.  [default: from the data]",
)
@common
def advise(file: Path, **options: Any) -> None:
    """Price a durable and its consumable from FILE, a sales log or a folder of its parts.

    A row needs a date, a product, a quantity and a price, and is best with a customer. Without
    patterns, the command lists the best sellers.
    """
    from pipeline import api

    api.advise(file, **options)


@main.command(short_help="How a sales log is read, with no fitting.")
@about_a_log
@common
def inspect(file: Path, **options: Any) -> None:
    """Show how FILE is read: its columns, price lists, price histories, and what is left out.

    Without patterns, it shows the best sellers, and any likely pair among them.
    """
    from pipeline import api

    api.inspect(file, **options)


@main.command()
@click.argument("studies", nargs=-1, type=STUDY, metavar="[STUDY]...")
@common
def replicate(studies: tuple[str, ...], **options: Any) -> None:
    """Run every stale stage, in order; the five papers by default."""
    from pipeline import api

    api.replicate(*studies, **options)


def _add_stage(stage: str, description: str) -> None:
    @main.command(stage, help=description, short_help=description)
    @click.argument("study", type=STUDY)
    @common
    def command(study: str, **options: Any) -> None:
        from pipeline import api

        api.run_stage(stage, study, **options)


for _stage, _description in STAGES.items():
    _add_stage(_stage, _description)


@main.command()
@click.argument("study", type=STUDY, required=False)
@common
def status(study: str | None, **options: Any) -> None:
    """Show each stage: fresh, stale and why, or missing."""
    from pipeline import api

    for name in [study] if study else STUDIES:
        click.echo(name)
        for found in api.status(name, **options):
            click.echo(f"  {found.stage:<15} {found.state:<8} {found.reason}".rstrip())


@main.command()
@click.argument("study", type=STUDY)
@click.argument("folder", type=PATH, metavar="DIR")
@common
def init(study: str, folder: Path, quiet: bool, **options: Any) -> None:
    """Write a settings file and example input files."""
    from pipeline import api

    written = api.init(study, folder, **options)
    if not quiet:
        click.echo(f"Wrote {', '.join(path.name for path in written)} to {folder}. Run them with:")
        words = ["replicate", study, "--data", str(folder)]
        if study == "shop":
            words = ["advise", str(folder / "sales.csv")]
        words += ["--config", str(folder / "settings.toml")]
        click.echo(f"  dynprice {shlex.join(words)}")
