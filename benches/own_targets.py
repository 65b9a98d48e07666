"""Targets that Qalyx sets against itself, and how its time grows."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import models
from measure import Measured, figure, in_turns, qalyx, table, verdict

DAILY = ("--cycle", "1 day")
Run = Callable[[], Measured]


def kernels(run: Run) -> Measured:
    """A run with only the time that it spent sampling and simulating."""
    measured = run()
    seconds = sum(measured.printed["timings"][f"{name}_in_all_threads"] for name in ("sampling", "simulating"))
    return replace(measured, seconds=seconds / measured.printed["threads"])


def target_rows(rounds: int) -> Iterator[list[str]]:
    def ratio(title: str, slow: Run, fast: Run, least: float = 0, most: float = math.inf) -> list[str]:
        a, b = (measured.seconds for measured in in_turns(rounds, [slow, fast]))
        bound = f"at least {least:g}" if least else f"at most {most:g}"
        return [
            title,
            f"{figure(a)} s / {figure(b)} s = {figure(a / b)}",
            f"{bound}: {verdict(least <= a / b <= most)}" if least or most < math.inf else "",
        ]

    def memory(title: str, measured: Measured, most: int) -> list[str]:
        found = f"{figure(measured.seconds)} s, {figure(measured.megabytes)} MB"
        return [title, found, f"under {most} MB: {verdict(measured.megabytes < most)}"]

    million = partial(qalyx, "sick-sicker", "--draws", 10**6)
    [measured] = in_turns(rounds, [million])
    yield memory("sick-sicker, 1,000,000 draws", measured, 300)
    timings = measured.printed["timings"]
    parts = {
        name: timings[f"{name}_in_all_threads"] / measured.printed["threads"]
        for name in ("sampling", "simulating", "writing")
    }
    parts["analysis"] = timings["analysis"]
    yield [
        "… its shares of the time",
        ", ".join(f"{name} {seconds / measured.seconds:.0%}" for name, seconds in parts.items()),
        "",
    ]
    scalar = partial(million, simd="scalar")
    yield ratio("… its kernels without vectors, over with", partial(kernels, scalar), partial(kernels, million), 2.5)
    yield ratio("… the whole process likewise", scalar, million)
    yield ratio("… one thread, over two", partial(million, "--threads", 1), partial(million, "--threads", 2), least=1.7)
    yearly = partial(qalyx, "healthy-sick-dead", "--draws", 50_000)
    yield ratio("healthy-sick-dead, 50,000 draws: daily over yearly", partial(yearly, *DAILY), yearly, most=3)
    yearly = partial(qalyx, models.life_table(), "--draws", 50_000)
    yield ratio("… with a yearly life table", partial(yearly, *DAILY), yearly, most=10)
    yearly = partial(qalyx, "healthy-sick-dead", "--draws", 0, "--individuals", 10**6)
    yield ratio("… 1,000,000 people", partial(yearly, *DAILY), yearly, most=3)
    yield memory(
        "stroke-tunnel, weekly, 2,000 draws", qalyx("stroke-tunnel", "--cycle", "1 week", "--draws", 2000), 200
    )
    for draws, most in ((10**4, 0.5), (10**6, 3)):
        plain = partial(qalyx, "sick-sicker", "--draws", draws)
        full, bare = in_turns(rounds, [partial(plain, quiet=()), plain])
        added = full.seconds - bare.seconds
        yield [
            f"the report on sick-sicker, {draws:,} draws",
            f"adds {figure(added)} s",
            f"at most {most} s: {verdict(added <= most)}",
        ]
    for draws in (10**6, 10**7):
        yield memory(f"hip with its report, {draws:,} draws", qalyx("hip", "--draws", draws, quiet=()), 300)
    others = {
        "50 states, 200 parameters": models.ladder(50),
        "stiff rates": models.stiff(),
        "correlated gammas and betas": models.correlated(),
    }
    for title, model in others.items():
        [measured] = in_turns(rounds, [partial(qalyx, model, "--draws", 100_000)])
        yield [f"{title}, 100,000 draws", f"{figure(measured.seconds)} s, {figure(measured.megabytes)} MB", ""]
    [measured] = in_turns(rounds, [partial(qalyx, models.frail(), "--individuals", 10**7)])
    found = f"{figure(measured.seconds)} s, {figure(measured.megabytes)} MB"
    yield ["history with an attribute in its moves, 10,000,000 people", found, ""]


def report_targets(rounds: int) -> None:
    table("Own targets", ["what", "measured", "target"], target_rows(rounds))


def growth_rows(rounds: int) -> Iterator[list[str]]:
    def series(title: str, sizes: Sequence[int], run: Callable[[int], Measured]) -> list[str]:
        times = in_turns(rounds, [partial(run, size) for size in sizes])
        return [
            title,
            "; ".join(f"{size:,}: {figure(measured.seconds)} s" for size, measured in zip(sizes, times, strict=True)),
        ]

    def over_years(case: str, draws: int, years: int) -> Measured:
        return qalyx(case, "--cycle", "1 week", "--horizon", f"{years} years", "--draws", draws)

    yield series("draws (hip)", [250_000, 500_000, 10**6, 2 * 10**6], partial(qalyx, "hip", "--draws"))
    yield series(
        "people (history)", [500_000, 10**6, 2 * 10**6], partial(qalyx, "sick-sicker-history", "--individuals")
    )
    yield series(
        "years of weekly cycles, all different (ageing, 10,000 draws)",
        [20, 40, 80],
        partial(over_years, "healthy-sick-dead-ageing", 10_000),
    )
    yield series(
        "years of weekly cycles, all alike (10,000 draws)",
        [20, 40, 80],
        partial(over_years, "healthy-sick-dead", 10_000),
    )
    yield series(
        "years of weekly cycles in a tunnel of ten years (128 draws)",
        [20, 40, 80],
        partial(over_years, "stroke-tunnel", 128),
    )
    yield series(
        "states (20,000 draws)", [25, 50, 100, 200], lambda states: qalyx(models.ladder(states), "--draws", 20_000)
    )
    threads = [count for count in (1, 2, 4, 8, 16, 32, 64) if count <= (os.cpu_count() or 1)]
    yield series("threads (hip, 1,000,000 draws)", threads, partial(qalyx, "hip", "--draws", 10**6, "--threads"))


def report_growth(rounds: int) -> None:
    table("Growth", ["with", "time"], growth_rows(rounds))
