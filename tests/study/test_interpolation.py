"""What a config interpolates is one value, wherever it stands."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import write_study
from omegaconf import OmegaConf

from ltrcsim.expressions.columns import Columns
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.source import Source
from ltrcsim.study.config.grid import Resolver, resolved

DESIGN = "ltrcsim.generators.Design"
TABLES = {"b": -3, "sizes": {"low": -4}, "level": "low", "square": "${setting.r}^2"}


def filled_in(text, r, section="generator", target="mine.PlugIn", key="key"):
    part = {"_target_": target, key: text}
    config = OmegaConf.create({"grid": {"r": [r]}, section: part} | TABLES)
    return Resolver(config).at({"r": r})[section][key]


def value_of(text):
    source = Source("key", text)
    columns = Columns({"x": np.ones(1)}, {})
    return columns(Parser(source, columns).parse(source.tree))[0]


@pytest.mark.parametrize("section", ["generator", "methods", "outcomes", "estimands", "derived"])
def test_a_negative_setting_squared_is_positive_in_every_section(section):
    assert value_of(filled_in("${setting.r}^2 / 8", -2, section)) == 0.5


@pytest.mark.parametrize("r", [-2, -0.5, -1e-7, "-2", 2])
@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("${setting.r} ** 2", lambda r: r**2),
        ("1 - ${setting.r}^2", lambda r: 1 - r**2),
        ("-${setting.r}^2", lambda r: -(r**2)),
        ("2^${setting.r}^2", lambda r: 2 ** (r**2)),
        ("2^${setting.r} * 3-${setting.r}", lambda r: 2**r * 3 - r),
        ("${setting.r}^2 + ${b}^2", lambda r: r**2 + 9),
        ("${pick:${sizes},${level}}^2", lambda r: 16),
        ("1 + ${square}", lambda r: 1 + r**2),
        ("x<${setting.r}", lambda r: float(r > 1)),
    ],
)
def test_an_interpolated_number_is_a_value(text, function, r):
    assert value_of(filled_in(text, r)) == pytest.approx(function(float(r)), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "r", "expected"),
    [
        ("${setting.r}", -2, -2),
        ("exp(${setting.r} * x)", -2, "exp(-2 * x)"),
        ("1e${setting.r}^2", -2, "1e-2^2"),
        ("dose=${setting.r}", -2, "dose=-2"),
        ('where(x < ${setting.r}, "<${setting.r}", "b")', -2, 'where(x < -2, "<-2", "b")'),
        ("${setting.r}^2 + (x<${setting.r})", 2, "2^2 + (x<2)"),
        ("${setting.r}^2", "a + b", "(a + b)^2"),
        (r"\${setting.r}^2 ${setting.r}", -2, "${setting.r}^2 -2"),
        ("if (a) { k <- ${setting.r} }^2", -2, "if (a) { k <- -2 }^2"),
        ("subset(data, x<${setting.r})", -2, "subset(data, x<(-2))"),  # R would assign 2 to x
    ],
)
def test_text_changes_only_where_a_minus_sign_would_change_its_role(text, r, expected):
    assert filled_in(text, r) == expected


def test_other_keys_are_resolved_alike():
    config = OmegaConf.create({"b": -3, "title": "At ${b}", "grid": {"hazard": ["${b}^2"]}})
    assert resolved(config, "title") == "At -3"
    assert resolved(config, "grid") == {"hazard": ["(-3)^2"]}


def test_a_study_with_a_negative_setting_has_the_right_effect(cli, tmp_path):
    generator = {
        "_target_": "ltrcsim.generators.Design",
        "n": 2000,
        "variables": {"x": "normal(0, 1)"},
        "hazard": "0.3 * exp(${setting.r}^2 / 8 * x)",
        "observed": ["x"],
    }
    words = write_study(
        tmp_path,
        grid={"r": [-2]},
        generator=generator,
        methods={"cox": {"_target_": "ltrcsim.CoxPH"}},
        estimands={"effect": {"coefficient": "x"}},
        derived={"error": "cox.effect - ${setting.r}^2 / 8"},
    )
    assert cli(*words, "trials=10", "jobs=1").status == 0
    means = pd.read_csv(tmp_path / "out/mine/summary.csv").set_index("outcome")["mean"]
    assert means["effect.estimate"] == pytest.approx(0.5, abs=0.03)
    assert means["error"] == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize(
    ("r", "number"),
    [
        ("1/3", 1 / 3),
        ("1 - 0.25", 0.75),
        ("-1/4", -0.25),
        ("log(2)/5", np.log(2) / 5),
        ("-log(2)", -np.log(2)),
        ("2^3", 8),
        ("(1 + 2) * 2", 6),
    ],
)
@pytest.mark.parametrize(
    "text",
    [
        "2/R",
        "2^R",
        "2 ** R",
        "R^2",
        "R*3",
        "R / 3",
        "3 * R",
        "1 - R",
        "-R",
        "1+R",
        "R-R",
        "8^-R",
        "2/-R",
    ],
)
def test_arithmetic_on_numbers_is_a_value(text, r, number):
    pasted = filled_in(text.replace("R", "${setting.r}"), r, target=DESIGN)
    assert value_of(pasted) == pytest.approx(value_of(text.replace("R", f"({float(number)!r})")))


@pytest.mark.parametrize(
    ("text", "r", "expected"),
    [
        ("x * ${setting.r}", "1/3", "x * 1/3"),
        ("x / ${setting.r}", "(1/3)", "x / (1/3)"),
        ("data/${setting.r}.csv", "2024-11", "data/2024-11.csv"),
        ("data/${setting.r}", "a-b", "data/a-b"),
        ("out/${setting.r}", "2010-2015", "out/2010-2015"),
        ("my data/${setting.r}.csv", "0.1-0.5", "my data/0.1-0.5.csv"),
        ('band == "age-${setting.r}"', "0.1-0.5", 'band == "age-0.1-0.5"'),
        ("${setting.r}^2*ph.ecog", -2, "(-2)^2*ph.ecog"),
        ("data/${setting.r}/a.csv", "0.1-0.5", "data/0.1-0.5/a.csv"),
        ("20 - ${setting.r}", "10-5", "20 - (10-5)"),
        ("1/${setting.r}", "65-60", "1/(65-60)"),
        ("2*${setting.r}", "10-2", "2*(10-2)"),
        ("7.1 %% ${setting.r}", "1/3", "7.1 %% (1/3)"),
        ("as.formula('~ I(x/${setting.r})')", "1/3", "as.formula('~ I(x/(1/3))')"),
        ("mean(x<${setting.r})", "-1/3", "mean(x<(-1/3))"),
        ("mean(x<${setting.r})", "-log(2)", "mean(x<(-log(2)))"),
    ],
)
def test_brackets_go_only_where_they_are_needed_and_never_into_a_name(text, r, expected):
    assert filled_in(text, r) == expected


@pytest.mark.parametrize(
    ("target", "key", "text", "r", "expected"),
    [
        (DESIGN, "hazard", "2 * ${setting.r}", "x + z", "2 * (x + z)"),
        (DESIGN, "hazard", "x-${setting.r}", "40-60", "x-(40-60)"),
        (DESIGN, "hazard", "t/${setting.r}", "a-b", "t/(a-b)"),
        (DESIGN, "resample", "my (new)/${setting.r}", "a-b", "my (new)/a-b"),
        ("ltrcsim.CoxPH", "formula", "a:${setting.r}", "x + z", "a:(x + z)"),
        ("ltrcsim.CoxPH", "formula", "a + ${setting.r}", "x + z", "a + x + z"),
        ("ltrcsim.CoxPH", "formula", "a ${setting.r} * b", "+ x + z", "a + x + z * b"),
        ("ltrcsim.CoxPH", "formula", "${setting.r} * b", "y ~ x + z", "y ~ x + z * b"),
        ("mine.PlugIn", "formula", "a:${setting.r}", "x + z", "a:(x + z)"),
        ("mine.PlugIn", "key", "2 * ${setting.r}", "x + z", "2 * (x + z)"),
        ("mine.PlugIn", "key", "~/data/${setting.r}/fits", "a-b", "~/data/a-b/fits"),
        ("mine.PlugIn", "key", "ages/${setting.r}", "40-60", "ages/40-60"),
    ],
)
def test_the_key_says_whether_text_is_code(target, key, text, r, expected):
    found = filled_in(text, r, target=target, key=key)
    assert found == expected
    assert type(found) is str


def test_one_text_serves_as_a_key_a_label_and_an_expression():
    config = OmegaConf.create(
        {
            "grid": {"r": ["a-b"]},
            "both": "x-${setting.r}",
            "table": {"x-a-b": "exp(${both})"},
            "generator": {"_target_": DESIGN, "hazard": "${pick:${table},${both}}"},
            "methods": {"mine": {"_target_": "mine.PlugIn", "name": "${both}"}},
        }
    )
    specs = Resolver(config).at({"r": "a-b"})
    assert specs["generator"]["hazard"] == "exp(x-(a-b))"
    assert specs["methods"]["mine"]["name"] == "x-a-b"


def test_labels_stay_words():
    config = OmegaConf.create({"kind": "high-risk", "labels": {"cox": "Cox - ${kind}"}})
    assert resolved(config, "labels") == {"cox": "Cox - high-risk"}


def test_a_study_keeps_a_sum_of_terms_whole_also_through_the_grid(cli, tmp_path):
    generator = {
        "_target_": DESIGN,
        "n": 4000,
        "variables": {"x": "normal(0, 1)", "z": "normal(0, 1)"},
        "hazard": "exp(0.5 * ${setting.terms})",
        "observed": ["x", "z"],
    }
    words = write_study(
        tmp_path,
        half="1/2",
        grid={"terms": ["x + z", "z/${half}"]},
        generator=generator,
        methods={"cox": {"_target_": "ltrcsim.CoxPH"}},
        estimands={"effect": {"coefficient": "z"}},
    )
    assert cli(*words, "trials=6", "jobs=2").status == 0
    summary = pd.read_csv(tmp_path / "out/mine/summary.csv")
    means = summary.loc[summary["outcome"] == "effect.estimate", "mean"]
    assert means.tolist() == pytest.approx([0.5, 1.0], abs=0.04)


def test_each_setting_reads_the_axes_that_its_own_choice_leads_to():
    config = OmegaConf.create(
        {
            "grid": {"kind": ["a", "b"], "r": [1, 1.0, 2], "s": [3, 4]},
            "kinds": {"a": {"h": "${setting.r}"}, "b": {"h": ["${setting.s}"]}},
            "generator": {"part": "${pick:${kinds},${setting.kind}}"},
            "methods": "${pick:${kinds},${setting.kind}}",
        }
    )
    resolver = Resolver(config)
    for kind, r, s in itertools.product(*config.grid.values()):
        specs = resolver.at({"kind": kind, "r": r, "s": s})
        expected = {"h": r if kind == "a" else [s]}
        assert repr(specs["generator"]["part"]) == repr(specs["methods"]) == repr(expected)
        read = {"kind", "r" if kind == "a" else "s"}
        assert resolver.axes_read["generator"] == resolver.axes_read["methods"] == read
        specs["generator"]["part"].clear()  # which must not reach a later setting


def test_an_estimands_term_is_a_name_and_its_mean_is_code():
    estimand = {"coefficient": "age=${setting.r}:a", "truth": {"mean": "x-${setting.r}"}}
    config = OmegaConf.create({"grid": {"r": ["50-59"]}, "estimands": {"effect": estimand}})
    found = Resolver(config).at({"r": "50-59"})["estimands"]["effect"]
    assert found == {"coefficient": "age=50-59:a", "truth": {"mean": "x-(50-59)"}}


def test_a_formula_in_a_searchs_grid_is_code():
    search = {"_target_": "sklearn.Search", "param_grid": {"estimator__formula": ["w:${terms}"]}}
    config = OmegaConf.create({"terms": "x + z", "methods": {"tuned": search}})
    assert resolved(config, "methods")["tuned"]["param_grid"] == {
        "estimator__formula": ["w:(x + z)"]
    }
