"""The models of by_hand.py, tuned further with knowledge of each: a harder bar than users would meet.

Parquet is uncompressed; daily models run a draw in each vector lane; people take one path for both
strategies, with a cheap generator and tabulated risks. Usage and output are those of by_hand.py.
"""

import math

import numpy as np
from by_hand import DAYS, Array, Workload, hip, jit, main, prevention_inputs
from numba import prange
from numpy.random import Generator

LANES = 64


@jit
def prevention_kernel(p: Array, discount: Array, ageing: bool) -> Array:
    draws = p.shape[1]
    out = np.empty((draws, 5, 3))
    dt, price = 1 / 365, np.array([25.0, 1000, 3100, 1550, 5000])
    for block in prange((draws + LANES - 1) // LANES):
        own = p[:, block * LANES : (block + 1) * LANES].copy()
        n = own.shape[1]
        rate = np.empty((5, n))
        for s in range(5):
            rate[s] = own[0] * own[2 + s] if s else own[0]
        escape, die, ratio = np.exp(-rate * dt), own[1].copy(), own[2]
        growth = np.exp(own[-1] * dt)
        healthy, sick, sums = np.ones((5, n)), np.zeros((5, n)), np.zeros((3, 5, n))
        stay, fall, live, stay_sick = np.empty((5, n)), np.empty((5, n)), np.empty(n), np.empty(n)
        for k in range(DAYS + 1):
            weight = dt / 2 if k == 0 or k == DAYS else dt
            discounted = weight * discount[k]
            if k == 0 or ageing:
                for i in range(n):
                    # A day's hazard is so small that five terms give all its digits.
                    x, y = die[i] * dt, die[i] * ratio[i] * dt
                    live[i] = 1 - x * (1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5))))
                    stay_sick[i] = 1 - y * (1 - y / 2 * (1 - y / 3 * (1 - y / 4 * (1 - y / 5))))
                for s in range(5):
                    for i in range(n):
                        stay[s, i] = escape[s, i] * live[i]
                        fall[s, i] = rate[s, i] * (stay_sick[i] - stay[s, i]) / (rate[s, i] + die[i] * (1 - ratio[i]))
                for i in range(n):
                    die[i] *= growth[i]
            for s in range(5):
                for i in range(n):
                    h, x = healthy[s, i], sick[s, i]
                    sums[0, s, i] += discounted * h
                    sums[1, s, i] += discounted * x
                    sums[2, s, i] += weight * (h + x)
                    healthy[s, i], sick[s, i] = h * stay[s, i], h * fall[s, i] + x * stay_sick[i]
        for s in range(5):
            for i in range(n):
                out[block * LANES + i, s, 0] = sums[0, s, i] * price[s] + sums[1, s, i] * own[8, i]
                out[block * LANES + i, s, 1] = sums[0, s, i] + sums[1, s, i] * own[7, i]
                out[block * LANES + i, s, 2] = sums[2, s, i]
    return out


def prevention(rng: Generator, n: int, ageing: bool) -> tuple[Array, Array]:
    p = prevention_inputs(rng, n, ageing)
    return p, prevention_kernel(p, 1.03 ** -(np.arange(DAYS + 1) / 365), ageing)


@jit
def people_kernel(n: int, history: bool) -> Array:
    discount = 1.03 ** -np.arange(31.0)
    hazard = -math.log(0.995) * (1 + (0.2 if history else 0.0) * np.arange(32.0))
    die_sick, die_sicker = 1 - np.exp(-3 * hazard), 1 - np.exp(-10 * hazard)
    healthy, sick, sicker, treated = 0.0, 0.0, 0.0, 0.0
    for person in prange(n):
        # One linear congruential sequence, of which each person takes a scrambled start.
        bits = np.uint64(person + 1) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        response = 0.95 + 0.1 * float(bits >> np.uint64(11)) * 2.0**-53 if history else 1.0
        state, ill = 0, 0
        for k in range(31):
            bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            u = float(np.int64(bits >> np.uint64(11))) * 2.0**-53
            if state == 0:
                healthy += discount[k]
                state = 3 if u < 0.005 else 1 if u < 0.155 else 0
            elif state == 1:
                sick += discount[k]
                treated += response * (0.95 - (0.03 * ill if history else 0.0)) * discount[k]
                state = 0 if u < 0.5 else 2 if u < 0.605 else 3 if u < 0.605 + die_sick[ill] else 1
            else:
                sicker += discount[k]
                state = 3 if u < die_sicker[ill] else 2
            if state == 3:
                break
            ill = ill + 1 if state else 0
    cost, qaly = 2000 * healthy + 4000 * sick + 15000 * sicker, healthy + 0.5 * sicker
    out = np.empty((1, 2, 2))
    out[0, 0, 0], out[0, 0, 1] = cost / n, (qaly + 0.75 * sick) / n
    out[0, 1, 0], out[0, 1, 1] = (cost + 12000 * (sick + sicker)) / n, (qaly + treated) / n
    return out


WORKLOADS: dict[str, Workload] = {
    "hip": hip,
    "daily": lambda rng, n: prevention(rng, n, False),
    "daily-ageing": lambda rng, n: prevention(rng, n, True),
    "individuals": lambda rng, n: (np.empty((0, 1)), people_kernel(n, False)),
    "history": lambda rng, n: (np.empty((0, 1)), people_kernel(n, True)),
}

if __name__ == "__main__":
    main(WORKLOADS, "uncompressed")
