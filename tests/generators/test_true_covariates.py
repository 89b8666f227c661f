"""Which observed variables a design counts as true, and which as noise."""

import pytest

from ltrcsim.generators import Design

N = "normal(0, 1)"
CASES = [
    (
        "x",
        {
            "variables": {"x": N, "z": N, "u": "normal(x, 1)", "v": "bernoulli(expit(u))"},
            "hazard": "exp(u + v)",
            "observed": ["x", "z"],
        },
    ),
    ("x", {"variables": {"x": N, "z": N}, "hazard": "exp(x+0*z)", "observed": ["x", "z"]}),
    (
        "x1 x2",
        {
            "variables": {"x": {"draw": N, "count": 4, "correlation": 0.5}, "r": "exp(x1*x2)"},
            "hazard": "r",
            "observed": ["x"],
        },
    ),
    (
        "a",
        {
            "variables": {"s": N, "a": "bernoulli(expit(s))"},
            "hazard": "exp(a)",
            "observed": ["s", "a"],
        },
    ),
    (
        "s",
        {
            "variables": {"s": N, "a": "bernoulli(expit(s))"},
            "hazard": "exp(s)",
            "observed": ["s", "a"],
        },
    ),
    (
        "m",
        {
            "variables": {"u": N, "m": "normal(u,1)", "z": N},
            "hazard": "exp(u)",
            "observed": ["m", "z"],
        },
    ),
    (
        "x",
        {
            "variables": {"x": N, "z": N},
            "event_time": "weibull(shape=2,scale=exp(x))",
            "observed": ["x", "z"],
        },
    ),
    (
        "on",
        {
            "variables": {"z": N, "s": "exponential(mean=exp(z))", "on": "t>s"},
            "hazard": ".2*exp(on)",
            "observed": ["on", "z"],
        },
    ),
    (
        "L",
        {
            "variables": {"U": N},
            "visits": {
                "every": 1,
                "variables": {"L": "normal(.8*previous(L,0)+U,1)", "A": "bernoulli(expit(L))"},
            },
            "hazard": ".2*exp(L)",
            "observed": ["A", "L", "visit"],
        },
    ),
    (
        "y",
        {
            "variables": {"b": N, "m": "b*t", "z": N},
            "visits": {"every": 1, "variables": {"y": "normal(m,1)"}},
            "hazard": ".2*exp(.1*m)",
            "observed": ["y", "z"],
        },
    ),
    (
        "g",
        {
            "variables": {"g": 'choice(["a","b"])', "z": N, "f": "gamma(mean=1,variance=1)"},
            "hazard": 'f*where(g=="a",1,2)',
            "observed": ["g", "z"],
        },
    ),
    (
        "x state",
        {
            "variables": {"x": N, "z": N},
            "states": {"w": {"i": {"hazard": "exp(x)"}}, "i": {"d": {"hazard": ".2"}}},
            "observed": ["x", "z", "state"],
        },
    ),
    (
        "sex",
        {
            "resample": "flchain",
            "variables": {"z": N},
            "hazard": 'exp(sex=="M")',
            "observed": ["z", "sex"],
        },
    ),
    (
        "x",
        {
            "variables": {"x": N, "z": N},
            "hazard": "1",
            "cause": 'where(x>0,"a","b")',
            "observed": ["x", "z"],
        },
    ),
    (
        "m",
        {
            "variables": {"a": N, "m": "a+.3*t", "z": N},
            "hazard": ".2*exp(m)",
            "measured_every": 1,
            "observed": ["m", "z"],
        },
    ),
    (
        "x",
        {
            "variables": {"x": N, "z": "x+normal(0,1)", "q": "x^2"},
            "hazard": "exp(x)",
            "observed": ["x", "z", "q"],
        },
    ),
    (
        "x",
        {
            "clusters": {"size": 5, "variables": {"x": N, "f": "gamma(mean=1,variance=1)"}},
            "variables": {"z": N},
            "hazard": "f*exp(x)",
            "observed": ["x", "z"],
        },
    ),
    ("x", {"variables": {"x": N, "z": N}, "hazard": "exp(x*(t>4.5))*.1", "observed": ["x", "z"]}),
    (
        "a",
        {"variables": {"s": N, "a": "bernoulli(expit(s))"}, "hazard": "exp(s)", "observed": ["a"]},
    ),
    (
        "x",
        {
            "variables": {"x": N, "z": N, "u": "normal(x,1)"},
            "hazard": "exp(u)",
            "observed": ["x", "z"],
        },
    ),
]


@pytest.mark.parametrize(("true", "keys"), CASES)
def test_true_covariates(true, keys):
    assert Design(100, end_of_study=5, **keys).true_covariates == true.split()
