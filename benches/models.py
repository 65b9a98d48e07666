"""Models beyond the reference cases, so that tuning stays general."""

import math
from pathlib import Path

from measure import ROOT, SCRATCH

CASES = ROOT / "tests" / "cases"


def write(name: str, text: str) -> Path:
    path = SCRATCH / f"{name}.toml"
    path.write_text(text)
    return path


def ladder(states: int) -> Path:
    """Stages that people move up and down, with four parameters each and mortality that rises."""
    names = [f"S{stage}" for stage in range(states - 1)]
    kinds = {
        "up": "gamma(mean=0.3, sd=0.05)",
        "down": "gamma(mean=0.1, sd=0.02)",
        "c": "gamma(mean=900, sd=90)",
        "u": "beta(70, 30)",
    }
    lines = [
        f"states = {[*names, 'Dead']}",
        "time = { cycle = '1 year', horizon = '60 years' }",
        "define.hr = 1",
        "strategies = { usual = {}, new.hr = 0.8 }",
    ]
    for stage in range(states):
        lines += [f"parameters.{kind}{stage}.distribution = '{form}'" for kind, form in kinds.items()]
    for stage, name in enumerate(names):
        lines += [f"rates.{name}.Dead = '0.002 * exp(0.07 * time) * {1 + stage / 10}'"]
        lines += [f"rates.{name}.{later} = 'up{stage} * hr'" for later in names[stage + 1 : stage + 2]]
        lines += [f"rates.{name}.{earlier} = 'down{stage}'" for earlier in names[max(stage - 1, 0) : stage]]
        lines += [f"outcomes.cost.per_year.{name} = 'c{stage} / hr'", f"outcomes.qaly.per_year.{name} = 'u{stage}'"]
    return write(
        f"ladder-{states}", "\n".join([*lines, "outcomes.cost.discount = 0.03", "outcomes.qaly.discount = 0.03"])
    )


def variant_of_ageing(name: str, replacements: dict[str, str], more: str = "") -> Path:
    case = CASES / "healthy-sick-dead-ageing"
    text = (case / "model.toml").read_text().replace("parameters.csv", (case / "parameters.csv").as_posix())
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return write(name, text + more)


def life_table() -> Path:
    rows = [[age, 0.0006 * math.exp(0.08 * (age - 25))] for age in range(25, 101)]
    return variant_of_ageing(
        "life-table", {"r_die_25 * exp(growth * time)": "life(25 + time)"}, f"[tables.life]\nrows = {rows}\n"
    )


def stiff() -> Path:
    """The sick recover at a rate of 5,000 a year."""
    return variant_of_ageing("stiff", {"Sick = { Dead": "Sick = { Healthy = 5000, Dead"})


def correlated() -> Path:
    """Gamma, beta and lognormal parameters under one copula."""
    names = ["r_sick", "r_die_25", "hr_sick", "u_sick", "c_sick"]
    matrix = [[1 if a == b else 0.4 for a in names] for b in names]
    return variant_of_ageing("correlated", {}, f"[[correlations]]\nparameters = {names}\ncorrelation = {matrix}\n")


def frail() -> Path:
    """The history model with an attribute in its moves, so that people go cycle by cycle."""
    text = (CASES / "sick-sicker-history" / "model.toml").read_text()
    assert "prob_to_rate(0.005) *" in text
    return write("frail", text.replace("prob_to_rate(0.005) *", "response * prob_to_rate(0.005) *"))
