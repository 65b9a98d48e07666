"""Benchmark models in heormodel, on all cores. Usage and output are those of by_hand.py."""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
from by_hand import DAYS, Array, hip_inputs, prevention_inputs
from heormodel.models import CohortSpec, MarkovModel, MicrosimModel
from heormodel.run import run_psa


def hip(size: int) -> tuple[Any, Array]:
    p, die = hip_inputs(np.random.default_rng(1), size)
    rows = np.arange(61)

    def specify(draw: pd.Series, strategy: str) -> CohortSpec:
        x, is_new = draw.to_numpy(), strategy == "new"
        fail = 1 - np.exp(-np.exp(x[4] + 60 * x[5] + is_new * x[7]) * np.diff(rows ** np.exp(x[3])))
        matrix = np.zeros((60, 5, 5))
        matrix[:, 0, 1], matrix[:, 1, 1], matrix[:, 1, 2] = 1 - x[0], 1 - fail - die, fail
        matrix[:, 2, 3], matrix[:, 3, 2], matrix[:, 3, 3] = 1 - x[1] - die, x[2], 1 - x[2] - die
        matrix[:, :, 4] = 1 - matrix.sum(axis=2)
        # It has one discount rate, so the two rates go into the values.
        cost = np.outer(np.exp(-0.06 * rows), [394 + 185 * is_new, 0, x[11], 0, 0])
        return CohortSpec(matrix, cost, np.outer(np.exp(-0.015 * rows), [0, x[8], x[9], x[10], 0]))

    model = MarkovModel(
        states=list("PWRAD"),
        interventions=["standard", "new"],
        transitions_and_rewards=specify,
        n_cycles=60,
        discount_rate=0.0,
        cycle_correction="none",
    )
    return model, p


def daily(size: int) -> tuple[Any, Array]:
    dt, prices = 1 / 365, [25, 1000, 3100, 1550, 5000]

    def specify(draw: pd.Series, strategy: str) -> CohortSpec:
        x, s = draw.to_numpy(), "ABCDE".index(strategy)
        rate, die_sick = x[0] * (x[2 + s] if s else 1), x[1] * x[2]
        stay, stay_sick = np.exp(-(rate + x[1]) * dt), np.exp(-die_sick * dt)
        fall = rate * (stay_sick - stay) / (rate + x[1] - die_sick)
        matrix = np.array([[stay, fall, 1 - stay - fall], [0, stay_sick, 1 - stay_sick], [0, 0, 1]])
        return CohortSpec(matrix, np.array([prices[s], x[8], 0]) * dt, np.array([1, x[7], 0]) * dt)

    model = MarkovModel(
        states=list("HSD"),
        interventions=list("ABCDE"),
        transitions_and_rewards=specify,
        n_cycles=DAYS,
        cycle_length=dt,
        cycle_correction="half_cycle",
    )
    return model, prevention_inputs(np.random.default_rng(1), size, False)


def individuals(size: int) -> tuple[Any, Array]:
    sick, sicker = 1 - 0.995**3, 1 - 0.995**10
    matrix = np.array(
        [[0.845, 0.15, 0, 0.005], [0.5, 0.395 - sick, 0.105, sick], [0, 0, 1 - sicker, sicker], [0, 0, 0, 1]]
    )
    costs = {"none": np.array([2000.0, 4000, 15000, 0]), "drug": np.array([2000.0, 16000, 27000, 0])}
    utilities = {"none": np.array([1, 0.75, 0.5, 0]), "drug": np.array([1, 0.95, 0.5, 0])}
    model = MicrosimModel.discrete(
        states=("H", "S1", "S2", "D"),
        transition_probabilities=lambda draw, strategy, state, people, rng: matrix[state],
        state_rewards=lambda draw, strategy, state, people: (costs[strategy][state], utilities[strategy][state]),
        interventions=list(costs),
        n_cycles=30,
        population=size // 2,
        cycle_correction="none",
    )
    # It spreads draws over the cores, not people, so the people go in two draws.
    return model, np.zeros((1, 2))


def main() -> None:
    build = {"hip": hip, "daily": daily, "individuals": individuals}[sys.argv[1]]
    for size in (8, int(sys.argv[2])):
        start = time.perf_counter()
        model, parameters = build(size)
        draws = pd.DataFrame(parameters.T).rename(columns=str).rename_axis("iteration")
        outcomes = run_psa(model, draws, seed=1).outcomes
        seconds = time.perf_counter() - start
    means = np.array([outcomes.costs_wide().mean(), outcomes.effects_wide().mean()]).T
    print(json.dumps({"seconds": seconds, "means": means.tolist()}))


if __name__ == "__main__":
    main()
