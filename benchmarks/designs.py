"""Design beside ProportionalHazards, and its growth to a million subjects."""

import timeit
import tracemalloc
from functools import partial
from typing import Any

import numpy as np

from ltrcsim.generators import Design, PiecewiseExponential, ProportionalHazards, Weibull

ROUNDS = 31
RISK = "exp(-0.5 * treated + 0.4 * age)"
WEIBULL = Weibull(1.5, 5)
# Each hazard, with the baseline of the peer that it is timed beside.
HAZARDS = {
    "Piecewise constant": (
        f"where(t < 1, 0.1, where(t < 3, 0.3, 0.2)) * {RISK}",
        PiecewiseExponential([0.1, 0.3, 0.2], [1, 3]),
    ),
    "Smooth": (f"0.3 * (t / 5)^0.5 * {RISK}", WEIBULL),
    "Smooth, with an effect that fades": ("0.3 * (t / 5)^0.5 * exp(age / (1 + t))", WEIBULL),
    "Smooth, with a jump of each subject's own": (
        f"0.3 * (t / 5)^0.5 * {RISK} * exp(t > exponential(mean=4))",
        WEIBULL,
    ),
}

MARKER = {"every": 1, "variables": {"L": "normal(0.8 * previous(L, 0), 1)"}}
LIVES: dict[str, dict[str, Any]] = {
    "Neither": {"hazard": f"0.2 * {RISK}"},
    "Visits": {"visits": MARKER, "hazard": f"0.2 * {RISK} * exp(0.2 * L)"},
    "Illness and death": {
        "states": {
            "well": {"ill": {"hazard": f"0.5 * {RISK}"}, "dead": {"hazard": 0.1}},
            "ill": {"dead": {"hazard": 0.3}},
        }
    },
    "Recurrent events": {"states": {"well": {"well": {"hazard": f"0.5 * {RISK}"}}}},
}


def design(n: int, hazard: str | None = None, **keys: Any) -> Design:
    return Design(
        n,
        variables={"treated": "bernoulli(0.5)", "age": "normal(0, 1)"},
        hazard=hazard,
        entry="uniform(0, 2)",
        censoring="entry + exponential(mean=10)",
        observed=["treated", "age", *keys.get("visits", {}).get("variables", [])],
        **keys,
    )


def peer(n: int, baseline: Any) -> ProportionalHazards:
    return ProportionalHazards(
        n,
        {"treated": {"values": [0, 1]}, "age": {"normal": [0, 1]}},
        baseline,
        coefficients={"treated": -0.5, "age": 0.4},
        entry={"uniform": [0, 2]},
        censoring_mean=10,
    )


def seconds(generator: Any, draws: int) -> float:
    return timeit.timeit(partial(generator.sample, np.random.default_rng(0)), number=draws) / draws


def peak_bytes(generator: Any) -> int:
    tracemalloc.start()
    generator.sample(np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def seconds_a_row(generator: Design, draws: int) -> float:
    rows = len(generator.sample(np.random.default_rng(0)).y)
    return min(seconds(generator, draws) for _ in range(5)) / rows


def print_lives() -> None:
    print("| design | a row, of 500 subjects | of 5,000 | a million rows (s) | growth |")
    print("| --- |" + " ---: |" * 4)
    plain = {n: design(n, end_of_study=5, **LIVES["Neither"]) for n in (500, 5000)}
    for name, keys in LIVES.items():
        sized: Any = partial(design, end_of_study=5, **keys)
        ratios = [seconds_a_row(sized(n), 10) / seconds_a_row(plain[n], 10) for n in plain]
        n = round(1e6 * 5000 / len(sized(5000).sample(np.random.default_rng(0)).y))
        few, many = (1e6 * seconds_a_row(sized(size), 1) for size in (n // 10, n))
        cells = f"{ratios[0]:.1f} | {ratios[1]:.1f} | {many:.1f} | {10 * many / few:.1f}"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    print_lives()
    print("| hazard | 500 (ms) | over the peer | a million (s) | time growth | memory growth |")
    print("| --- |" + " ---: |" * 5)
    for name, (hazard, baseline) in HAZARDS.items():
        pair = design(500, hazard), peer(500, baseline)
        ours, theirs = np.array([[seconds(each, 20) for each in pair] for _ in range(ROUNDS)]).T
        small, large = design(100_000, hazard), design(1_000_000, hazard)
        few, many = np.median([(seconds(small, 3), seconds(large, 1)) for _ in range(3)], axis=0)
        cells = f"{1000 * np.median(ours):.2f} | {np.median(ours / theirs):.1f} | {many:.1f}"
        growth = f"{many / few:.1f} | {peak_bytes(large) / peak_bytes(small):.1f}"
        print(f"| {name} | {cells} | {growth} |", flush=True)
