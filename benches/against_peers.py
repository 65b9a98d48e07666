"""Qalyx beside the same models in other tools. Results must agree before times are shown."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from measure import ROOT, SCRATCH, Measured, figure, in_turns, process, qalyx, table, verdict

PEERS = ROOT / "benches" / "peers"
SCRIPTS = {"numba": "by_hand.py", "numba, tuned": "by_hand_tuned.py", "heormodel": "with_heormodel.py"}


@dataclass(frozen=True)
class Workload:
    title: str
    name: str
    case: str
    options: tuple[str, ...]
    size: int
    # Each peer, with the size at which it runs.
    peers: dict[str, int]
    # A peer, and how many times faster than it Qalyx should be.
    target: tuple[str, float]
    # Peers whose model is only a close relative, and how far their means may be from ours.
    relatives: dict[str, float] = field(default_factory=dict)


def by_hand(size: int) -> dict[str, int]:
    return {"numba": size, "numba, tuned": size}


MILLION, PEOPLE, DAILY = 10**6, 10**7, ("--cycle", "1 day")
# fmt: off
WORKLOADS = [
    Workload("hip, 1,000,000 draws", "hip", "hip", ("--draws",), MILLION,
             by_hand(MILLION) | {"C, arithmetic alone": MILLION}
             | {"heormodel": 8000, "hesim": 2000, "heemod": 100}, ("numba", 2)),
    Workload("healthy-sick-dead, daily, 2,000 draws", "daily", "healthy-sick-dead", (*DAILY, "--draws"), 2000,
             by_hand(2000) | {"heormodel": 32, "hesim": 10}, ("numba", 8)),
    Workload("the same, `--stepwise`", "daily", "healthy-sick-dead", (*DAILY, "--stepwise", "--draws"), 2000,
             by_hand(2000), ("numba", 1)),
    Workload("the same with ageing", "daily-ageing", "healthy-sick-dead-ageing", (*DAILY, "--draws"), 2000,
             by_hand(2000) | {"C, arithmetic alone": 2000}, ("numba", 1.5)),
    Workload("sick-sicker, 10,000,000 people", "individuals", "sick-sicker-individuals", ("--individuals",), PEOPLE,
             by_hand(PEOPLE) | {"heormodel": 400_000}, ("numba", 8)),
    Workload("the same with history", "history", "sick-sicker-history", ("--individuals",), PEOPLE,
             by_hand(PEOPLE), ("numba", 3)),
    Workload("hip, 1,000 draws of 1,000 people", "hip-people", "hip", ("--individuals", "1000", "--draws"), 1000,
             {"hesim": 1000}, ("hesim", 30), {"hesim": 0.1}),
]
# fmt: on


def succeeds(*command: str | Path) -> bool:
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True, check=False).returncode == 0


def peer_commands() -> dict[str, list[str | Path]]:
    """How to start each peer that this machine has."""
    commands: dict[str, list[str | Path]] = {peer: [sys.executable, PEERS / name] for peer, name in SCRIPTS.items()}
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp"]
    if succeeds("gcc", *flags, PEERS / "limit.c", "-lm", "-o", SCRATCH / "limit"):
        commands["C, arithmetic alone"] = [SCRATCH / "limit"]
    for package in ("hesim", "heemod"):
        if succeeds("Rscript", "-e", f"library({package})"):
            commands[package] = ["Rscript", PEERS / f"with_{package}.R"]
    return commands


def run_peer(command: list[str | Path], workload: Workload, size: int) -> Measured:
    """Its own figure for the time, which leaves out starting and compiling, scaled to the full size."""
    folder = [SCRATCH / "peer"] if command[0] == sys.executable else []
    measured = process([*command, workload.name, str(size), *folder])
    return replace(measured, seconds=measured.printed["seconds"] * workload.size / size)


def check_agreement(workload: Workload, peer: str, ours: Measured, theirs: Measured) -> None:
    """Means must agree within 4.5 standard errors of their difference."""
    psa = ours.printed["psa"]
    error = (1 / workload.size + 1 / workload.peers[peer]) ** 0.5
    for row, means in zip(
        psa["strategies"] if psa else ours.printed["base_case"], theirs.printed["means"], strict=True
    ):
        for outcome, mean in zip(("cost", "qaly"), means, strict=True):
            own = row["mean" if psa else "outcomes"][outcome]
            if not abs(own - mean) <= 4.5 * error * row["sd"][outcome] + workload.relatives.get(peer, 0) * own:
                raise SystemExit(f"{workload.title}: {peer} gives {outcome} {mean} for {row['strategy']}, not {own}")


def rows(workload: Workload, commands: dict[str, list[str | Path]], rounds: int) -> Iterator[list[str]]:
    runs: dict[str, Callable[[], Measured]] = {"Qalyx": partial(qalyx, workload.case, *workload.options, workload.size)}
    runs |= {
        peer: partial(run_peer, commands[peer], workload, size)
        for peer, size in workload.peers.items()
        if peer in commands
    }
    # The slow peers are so far off that one run says enough.
    close = [peer for peer in runs if peer not in ("heormodel", "hesim", "heemod")]
    results = dict(zip(close, in_turns(rounds, [runs[peer] for peer in close]), strict=True))
    results |= {peer: run() for peer, run in runs.items() if peer not in close}
    ours = results.pop("Qalyx")
    for peer, theirs in results.items():
        if "means" in theirs.printed:
            check_agreement(workload, peer, ours, theirs)
    yield [workload.title, "**Qalyx**", figure(ours.seconds), figure(ours.megabytes), "", ""]
    for peer, size in workload.peers.items():
        if peer not in results:
            yield ["", peer, "not installed", "", "", ""]
            continue
        ratio, (rival, least) = results[peer].seconds / ours.seconds, workload.target
        seconds = figure(results[peer].seconds) + (f" (scaled from {size:,})" if size != workload.size else "")
        target = f"{least:g}: {verdict(ratio >= least)}" if peer == rival else ""
        yield ["", peer, seconds, figure(results[peer].megabytes), figure(ratio), target]


def report(rounds: int) -> None:
    commands = peer_commands()
    all_rows = (row for workload in WORKLOADS for row in rows(workload, commands, rounds))
    table("Against other tools", ["workload", "tool", "seconds", "MB", "times Qalyx's time", "target"], all_rows)
