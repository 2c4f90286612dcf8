"""`make bench`: the tables of docs/benchmarks.md, printed as Markdown.

python -m benchmarks [baseline] [kernels] [peers] [quick] [stages] [scale] [--studies ...]
"""

import argparse
import importlib
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.fresh import BASELINE, fresh_copy
from benchmarks.timing import Usage, measure
from pipeline.cli import STAGES
from pipeline.studies import PAPERS

DYNPRICE = [sys.executable, "-m", "pipeline"]
TEN_TIMES = {
    "ebooks": ["simulate.household_years=893820"],
    "adoption": ["simulate.households=12390"],
    "rentals": ["simulate.consumers=4000", "estimate.consumers=2000"],
    "razors": ["simulate.buyers=7250"],
    "consoles": ["simulate.titles=16000"],
}


def main() -> None:
    parts = {part.__name__: part for part in (baseline, kernels, peers, quick, stages, scale)}
    parser = argparse.ArgumentParser(description="Time dynprice. Keep the machine otherwise idle.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--studies", nargs="+", choices=PAPERS, default=PAPERS)
    parser.add_argument("--buses", type=Path, help="Rust's bus data as CSV, for EconIRL")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as scratch:
        arguments.scratch = Path(scratch)
        for part in arguments.parts or parts:
            print(f"\n## {part}\n", flush=True)
            parts[part](arguments)


def baseline(arguments: argparse.Namespace) -> None:
    """A newcomer's first `make replicate`, after the set-up: at `BASELINE`, and then here."""
    commits, found = {BASELINE: BASELINE, "This checkout": None}, {}
    folders = {
        name: fresh_copy(commit, arguments.scratch / str(commit))
        for name, commit in commits.items()
    }
    for name, folder in folders.items():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}
        for variable in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
            environment.pop(variable, None)
        command = [str(folder / ".venv" / "bin" / "dynprice"), "replicate", *arguments.studies]
        found[name] = measure([*command, "--out", str(folder / "outputs")], environment)
        _stage_table(name, found[name])
    rows = [
        (
            name,
            *(f"{x:,.0f}" for x in (usage.seconds, usage.cpu_seconds, usage.peak)),
            f"{usage.cpu_seconds / usage.seconds:.2f}",
            *(f"{usage.time_of(f'  {stage}: done'):.0f}" for stage in ("estimate", "price")),
            f"{1000 * usage.probe:.2f}",
            f"{found[BASELINE].seconds / usage.seconds:.2f}",
        )
        for name, usage in found.items()
    ]
    sizes = ("Seconds", "Processor seconds", "Peak MB", "Cores busy")
    table(
        ("Code", *sizes, "First estimates, s", "First prices, s", "Probe, ms", "Times as fast"),
        rows,
    )


def stages(arguments: argparse.Namespace) -> None:
    command = _cold_and_cached(arguments, "paper")
    print(f"\nA rerun with nothing stale: {measure(command).seconds:.2f} s.")
    print(f"`--help`: {min(measure([*DYNPRICE, '--help']).seconds for _ in range(3)):.2f} s.")


def quick(arguments: argparse.Namespace) -> None:
    _cold_and_cached(arguments, "quick")


def scale(arguments: argparse.Namespace) -> None:
    """The `estimate` stage with compiled code cached, by a quick run of it."""
    rows = []
    for study in arguments.studies:
        warm = ["--profile", "quick", "--out", str(arguments.scratch / "warm")]
        measure([*DYNPRICE, "estimate", study, *warm])
        found = []
        for larger in ([], TEN_TIMES[study]):
            settings = [f"--set={pair}" for pair in larger]
            options = [study, "--out", str(arguments.scratch / "scale"), *settings]
            measure([*DYNPRICE, "states", *options])
            found.append(measure([*DYNPRICE, "estimate", *options]))
        (a, b), (c, d) = ((usage.seconds, usage.peak) for usage in found)
        rows.append(
            (study, f"{a:.1f}", f"{c:.1f}", f"{c / a:.1f}", f"{b:.0f}", f"{d:.0f}", f"{d / b:.1f}")
        )
    table(("Study", "1x, s", "10x, s", "Ratio", "1x, MB", "10x, MB", "Ratio"), rows)


def kernels(arguments: argparse.Namespace) -> None:
    modules = [
        importlib.import_module(f"benchmarks.kernels.{study}") for study in arguments.studies
    ]
    rows = [
        (
            r["kernel"],
            r["paper_method"],
            *_times(r["ours_seconds"], r["paper_seconds"]),
            f"{r['ours_error']:.1e}",
            f"{r['paper_error']:.1e}",
            r["error_of"],
        )
        for module in modules
        for r in module.compare()
    ]
    table(
        (
            "Kernel",
            "The paper's method",
            "Ours, ms",
            "Theirs, ms",
            "Ratio",
            "Our error",
            "Their error",
            "Error of",
        ),
        rows,
    )


def peers(arguments: argparse.Namespace) -> None:
    from benchmarks.kernels.consoles import against_pyblp
    from benchmarks.peers import compare

    rows = [
        (
            r["peer"],
            r["problem"],
            *_times(r["ours_seconds"], r["peer_seconds"]),
            f"{r['difference']:.1e}",
        )
        for r in [*compare(arguments.buses), against_pyblp()]
    ]
    table(
        (
            "Peer",
            "Problem: what is compared",
            "Ours, ms",
            "Theirs, ms",
            "Ratio",
            "Largest difference",
        ),
        rows,
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)


def _cold_and_cached(arguments: argparse.Namespace, profile: str) -> list[str]:
    """Replicate with an empty cache of compiled code, and again with it. Gives the last command."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(arguments.scratch / f"numba-{profile}")}
    for label in ("cold", "cached"):
        out = str(arguments.scratch / f"{profile}-{label}")
        command = [*DYNPRICE, "replicate", *arguments.studies, "--profile", profile, "--out", out]
        _stage_table(label, measure(command, environment))
    return command


def _stage_table(label: str, usage: Usage) -> None:
    """A row a stage and a column a study, in the seconds that each stage reports."""
    found: dict[str, dict[str, float]] = {}
    for _, line in usage.lines:
        if heading := re.match(r"(\w+): ", line):
            own = found[heading[1]] = {"all": 0.0}
        elif stage := re.match(r"  (\w+): done in (\S+) s", line):
            own |= {stage[1]: float(stage[2]), "all": own["all"] + float(stage[2])}
    rows = [
        [stage, *(f"{own[stage]:.1f}" if stage in own else "" for own in found.values())]
        for stage in [*STAGES, "all"]
    ]
    table([f"Stage, {label}", *found], rows)
    busy = usage.cpu_seconds / usage.seconds
    print(f"\n{usage.seconds:.0f} s, {usage.peak:.0f} MB, {busy:.2f} cores busy.\n", flush=True)


def _times(ours: float, theirs: float) -> list[str]:
    return [
        f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (1000 * ours, 1000 * theirs, theirs / ours)
    ]


if __name__ == "__main__":
    main()
