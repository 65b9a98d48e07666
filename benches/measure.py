"""Runs one process and measures its time and memory."""

import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
SCRATCH = ROOT / "target" / "bench-scratch"
QUIET = ("--no-report", "--no-trace")


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    printed: Any


def process(command: Sequence[str | Path], environment: dict[str, str] | None = None) -> Measured:
    """The whole process, which must print JSON."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | (environment or {}))
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode != 0:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors.read().decode()}")
        return Measured(seconds, usage.ru_maxrss / 1024, json.load(output))


def qalyx(model: str | Path, *options: str | int, simd: str = "", quiet: Sequence[str] = QUIET) -> Measured:
    """A run of a reference case, or of the model at a path. Its timings are added to what it prints."""
    out = SCRATCH / "out"
    shutil.rmtree(out, ignore_errors=True)
    program, folder = ROOT / "target" / "release" / "qalyx", ROOT / "tests" / "cases" / model
    measured = process(
        [program, "run", folder, "--json", "--out", out, *quiet, *map(str, options)], {"QALYX_SIMD": simd}
    )
    return replace(measured, printed=measured.printed | json.loads((out / "run.json").read_text()))


def in_turns(rounds: int, runs: Sequence[Callable[[], Measured]]) -> list[Measured]:
    """The median of each run. They take turns, so that a busy spell of the machine hits them all."""
    results = [[run() for run in runs] for _ in range(rounds)]
    return [median(column) for column in zip(*results, strict=True)]


def median(runs: Sequence[Measured]) -> Measured:
    seconds = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == seconds)


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints Markdown, a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(headers)} |\n|{'---|' * len(headers)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def figure(value: float) -> str:
    """Two digits, or all of a whole number up to 999."""
    rounded = float(f"{value:.2g}" if not 100 <= value < 1000 else f"{value:.0f}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"


def verdict(holds: bool) -> str:
    return "met" if holds else "**missed**"
