"""What an expression means, and how a bad design is refused."""

import builtins
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltrcsim.errors import InputError
from ltrcsim.expressions.source import DEEPEST, LONGEST
from ltrcsim.generators import Design

PLAIN = {"variables": {"age": "normal(60, 10)"}, "hazard": 0.1, "observed": ["age"]}


def value(text):
    variables = {"three": "3 + bernoulli(0)", "lambda": 2, "größe": 5, "x": text}
    generator = Design(1, variables=variables, hazard=1, observed=["x"])
    return generator.sample(np.random.default_rng(0)).X.item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * three^2", 18),
        ("2 * three ** 2 - 1", 17),
        ("-three^2 + 2^-1", -8.5),
        ("2^three^2", 512),
        ("(three > 1) + (three > 2)", 2),
        ("(three > 1) - (three > 2) - (1 < 2)", -1),
        ("1 < three < 2", 0),
        ("(three and 5) + (0 or three) + (not three)", 2),
        ("min(three, 7, 4) + max(three, 7) + abs(-three) + floor(three / 2)", 14),
        ("exp(log(three)) + sqrt(three^2) + logit(expit(three)) + sin(pi / 2) + cos(0)", 11),
        ("where(three == 3, lambda, 0) * größe", 10),
        ("1e2 + .5 + 007 +\n 1.", 108.5),
    ],
)
def test_an_expression_has_the_value_that_a_statistician_expects(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"hazard": "0.1 * exp(agee)"},
            r"hazard, at character 11 \(0.1 \* exp\(>>agee.*mean 'age'",
        ),
        ({"hazard": "t^2 * t^2 * epx(t)"}, r"character 13 .*no function 'epx'. Did you mean 'exp'"),
        ({"variables": {"a": "b", "b": "a", "age": 1}}, "variables.a, .*no cycle"),
        ({"variables": {"age": "age + 1"}}, "variables.age, .*no cycle"),
        ({"variables": {"age": "exponential(2)"}}, r"exponential\(rate=\) or exponential\(mean=\)"),
        ({"variables": {"age": "normal(0, -1)"}}, "variables.age: normal needs sd >= 0"),
        ({"variables": {"age": "bernoulli(normal(0.5, 1))"}}, "bernoulli needs p from 0 to 1"),
        ({"variables": {"age": "choice([1, 2], [0.5, 0.6])"}}, "sum to 1"),
        ({"variables": {"age": "log(normal(0, 1))"}}, "variables.age is not a number"),
        ({"variables": {"age": "normal(t, 1)"}}, "once a subject"),
        (
            {"variables": {"age": "60 + t"}},
            "age is observed and changes smoothly. Set measured_every",
        ),
        ({"hazard": "0.1 * floor(t)"}, "jumps for ever"),
        ({"variables": {"t": 1}}, "variables.t: a name"),
        (
            {"variables": {"age": 'choice(["low", "high"])'}, "hazard": 'age == "hihg"'},
            "mean 'high'",
        ),
        ({"variables": {"age": 'choice(["low", "high"])'}, "hazard": "exp(age)"}, "a word, not a"),
        ({"hazard": "0.5 - 0.1 * t"}, "hazard is negative at t = 5"),
        ({"hazard": "0.1 - (t > 40)"}, "hazard is negative"),
        ({"hazard": "(age - 40) / 100"}, "hazard is negative"),
        ({"hazard": "sqrt(t - 1)"}, "hazard is not a number"),
        ({"hazard": "1 / t"}, "hazard is so steep"),
        ({"hazard": "1 + (sin(t) > 0)"}, "hazard, at character 6 .*cannot be located"),
        ({"hazard": "1 + sin(1e5 * t)"}, "hazard changes too quickly"),
        ({"hazard": "t % 2"}, "not allowed"),
        ({"hazard": "where(age = 3, 1, 2)"}, "to compare, write =="),
        ({"hazard": "where(age, 1)"}, "where takes 3 unnamed"),
        ({"hazard": "2 t"}, "Is an operator"),
        ({"hazard": "exp(-t)"}, "never leave.*end_of_study"),
        ({"hazard": "0.1 * entry", "entry": 1}, "only censoring may use entry"),
        ({"hazard": "exp(-t)", "stop_after_events": 65}, "may never be reached"),
        ({"hazard": None, "survival": "exp(-t) * (1 + 0.01 * (t > 2))"}, "rises at about t = 2"),
        ({"hazard": None, "survival": "exp(-t / 9) * (3 + cos(t)) / 4"}, "survival rises"),
        ({"hazard": None, "survival": "0.9 * exp(-t)"}, "survival must be 1 at t = 0"),
        ({"hazard": None, "cumulative_hazard": "t * exp(-t)"}, "cumulative_hazard falls"),
        ({"hazard": None, "event_time": "normal(1, 1)"}, "event_time is negative"),
        ({"survival": "exp(-t)"}, "exactly one of"),
        ({"entry": "t"}, "entry, at character 1 .*entry cannot"),
        ({"entry": "uniform(100, 200)"}, "entry discards nearly everyone"),
        ({"censoring": "normal(0, 1)"}, "censoring is negative"),
        ({"censoring": 5, "censoring_rate": 0.3}, "cannot go with"),
        ({"stop_after_events": 101}, "only 100 subjects"),
        ({"observed": ["agee"]}, "observed: there is no variable 'agee'. Did you mean 'age'"),
        ({"hazard": "1" + " + 1" * 600}, f"limit is {LONGEST:,}"),
        ({"hazard": "-" * 150 + "age"}, f"more than {DEEPEST} deep"),
        ({"hazard": "(" * 900 + "1" + ")" * 900}, f"more than {DEEPEST} deep"),
    ],
)
def test_a_bad_design_is_refused_with_its_key_and_cause(keys, message):
    with pytest.raises(InputError, match=message):
        Design(100, **PLAIN | keys)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "age.__class__",
        "(lambda: 1)()",
        "[x for x in (1,)]",
        "exp(*[1])",
        "normal(**age)",
        "f'{1}'",
        "(x := 1)",
        "age[0]",
        "1 if age else 2",
        "open('file')",
    ],
)
def test_python_is_refused(text, monkeypatch):
    for name in ("eval", "exec"):
        monkeypatch.setattr(builtins, name, None)
    with pytest.raises(InputError, match="hazard, at character"):
        Design(100, **PLAIN | {"hazard": text})


TOKENS = "t age 0 1 2.5 1e308 + - * / ^ ** ( ) ( ) , [ ] < >= == = and or not 'a' inf exp( log("
TOKENS += " floor( abs( min( where( normal( choice([ gamma(mean= allocate( sin( . \\ é \0"
atoms = st.sampled_from(["t", "t", "age", "0", "0.5", "2", "inf", "uniform(0, 3)"])
expressions = st.recursive(
    atoms,
    lambda parts: st.builds(
        str.format,
        st.sampled_from(
            [
                *(f"({{}} {op} {{}})" for op in ("+", "-", "*", "/", "^", "<", "==", "and")),
                *(f"{name}({{}})" for name in ("exp", "log", "abs", "floor", "sin", "-")),
                *("max({}, {})", "where({}, {}, 1)", "normal({}, {})"),
            ]
        ),
        parts,
        parts,
    ),
    max_leaves=8,
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(
    st.text(max_size=30) | st.lists(st.sampled_from(TOKENS.split(" "))).map(" ".join) | expressions,
    st.sampled_from(["hazard", "hazard", "cumulative_hazard", "survival", "event_time"]),
)
def test_any_text_gives_a_valid_sample_or_a_refusal(text, form):
    try:
        generator = Design(20, **PLAIN | {"hazard": None, form: text, "end_of_study": 5})
        y = generator.sample(np.random.default_rng(0)).y
    except InputError as error:
        assert form in str(error)
    else:
        assert len(y) == 20 and 0 < y["stop"].min() <= y["stop"].max() <= 5


def test_variables_that_double_up_are_each_evaluated_once():
    variables = {"v0": "t + age"} | {f"v{k + 1}": f"(v{k} + v{k}) / 2" for k in range(30)}
    keys = PLAIN | {"variables": PLAIN["variables"] | variables, "hazard": "(v30 > 61) + v30 / 99"}
    same = Design(50, **keys | {"hazard": "(v0 > 61) + v0 / 99"})
    one, other = (
        pickle.loads(pickle.dumps(generator)).sample(np.random.default_rng(0)).y["stop"]
        for generator in (Design(50, **keys), same)
    )
    assert one == pytest.approx(other)
