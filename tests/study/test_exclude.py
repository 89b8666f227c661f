"""`exclude` leaves cells out of a grid, and changes nothing in the others."""

import pandas as pd
import pytest
from helpers import SMALL, write_study

from ltrcsim import load_trials
from ltrcsim.errors import InputError
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request

STUDY = {
    "defaults": [{"/method": ["cox"]}, {"/outcome": ["ibs"]}, "_self_"],
    "trials": 3,
    "jobs": 1,
    "grid": {"n": [50, 100], "rate": [1, 2.5], "arm": ["a", "b"]},
    "ratios": {"a": 1, "b": 2},
    "generator": {
        "_target_": "ltrcsim.generators.Design",
        "n": "${setting.n}",
        "variables": {"x": "allocate(1, 1)"},
        "hazard": "${setting.rate} * ${pick:${ratios},${setting.arm}}^x",
        "observed": ["x"],
    },
}


def planned(folder, *words, **keys):
    write_study(folder, **STUDY | keys)
    request = load_request(["experiment=mine", *words], [folder / "mine"])
    return plan_experiment("mine", request.experiments["mine"], request.config_dirs)


def cells(manifest):
    return [tuple(setting.values.values()) for setting in manifest.settings]


def test_a_rule_needs_all_its_axes_and_any_of_their_values(tmp_path):
    rules = [{"n": 50, "arm": "b"}, {"rate": [1.0, 2.5], "n": [100], "arm": "a"}]
    manifest = planned(tmp_path, exclude=rules)
    assert cells(manifest) == [(50, 1, "a"), (50, 2.5, "a"), (100, 1, "b"), (100, 2.5, "b")]


def test_the_other_cells_keep_their_numbers_though_the_horizon_came_from_one_left_out(
    cli, tmp_path
):
    words = write_study(tmp_path, **STUDY)
    cli(*words)
    whole = load_trials(tmp_path / "out").query("rate == 1").reset_index(drop=True)
    assert "0 trials to run" in cli(*words, "exclude=[{rate:2.5}]").err
    cli(*words, "exclude=[{rate:2.5}]", f"out={tmp_path / 'part'}")
    part = load_trials(tmp_path / "part").assign(fit_seconds=whole["fit_seconds"])
    pd.testing.assert_frame_equal(part, whole, check_dtype=False)
    cli(*words, "grid.rate=[1]", f"out={tmp_path / 'narrow'}")
    assert (load_trials(tmp_path / "narrow")["value"] != whole["value"]).all()


def test_a_value_that_no_cell_keeps_leaves_the_grid(tmp_path):
    manifest = planned(tmp_path, exclude=[{"rate": 2.5}, {"n": 50, "arm": "a"}])
    assert manifest.grid == {"n": [50, 100], "rate": [1], "arm": ["a", "b"]}


@pytest.mark.parametrize(
    ("word", "rule"), [("grid.arm=[a,undefined]", "arm:undefined"), ("grid.n=[0,50]", "n:0")]
)
def test_a_cell_that_cannot_be_built_can_be_left_out(tmp_path, word, rule):
    with pytest.raises(InputError):
        planned(tmp_path, word)
    assert len(planned(tmp_path, word, f"exclude=[{{{rule}}}]").settings) == 4


def test_the_command_line_may_narrow_away_what_a_rule_names(tmp_path):
    rules = [{"n": 50, "arm": "b"}, {"n": [50, 100], "rate": 1, "arm": "a"}]
    manifest = planned(tmp_path, "grid.n=[100]", exclude=rules)
    assert cells(manifest) == [(100, 1, "b"), (100, 2.5, "a"), (100, 2.5, "b")]


def test_a_rule_names_the_values_of_an_axis_that_sets_several(tmp_path):
    grid = {"n": [50], "arm": ["a", "b"], "risk": {"low": {"rate": 1}, "high": {"rate": 2}}}
    keys = {"grid": grid, "exclude": [{"risk": "high", "arm": "a"}]}
    assert cells(planned(tmp_path, "grid.risk=[high]", **keys)) == [(50, "b", "high")]
    assert len(planned(tmp_path, "grid.risk=[low]", **keys).settings) == 2


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([{"rates": 1}], "unknown axis 'rates'. Did you mean 'rate'?"),
        ([{"n": 50, "arm": "c"}], "arm=c, which no cell has"),
        ([{"n": [50, 101]}], "n=101, which no cell has"),
        ([{"n": {"over": 50}}], "which no cell has"),
        ([{"n": 50}, {"n": 100}], "leaves out every cell"),
        ([{"n": []}], "no value of n"),
        ([{}], "must list cells"),
        (["n=50"], "must list cells"),
        ("n=50", "must list cells"),
        ({"n": 50}, "must list cells"),
    ],
)
def test_a_faulty_rule_is_refused(refused, tmp_path, rules, message):
    assert message in refused(*write_study(tmp_path, exclude=rules, **STUDY))
    assert not (tmp_path / "out").exists()


def test_in_a_suite_a_rule_applies_where_it_fits(tmp_path):
    write_study(tmp_path, grid={}, experiments=["recovery_tv", "selection_bias", "applications"])
    folders = [tmp_path / "mine"]
    words = ["experiment=mine", "exclude=[{n:100},{distribution:[gompertz,lognormal]}]"]
    configs = load_request(words, folders).experiments
    sizes = [len(plan_experiment(name, configs[name]).settings) for name in list(configs)[:2]]
    assert sizes == [2 * 2 * 2 * 2 * 3, 2 * 2]
    with pytest.raises(InputError, match="Did you mean 'gompertz'"):
        load_request(["experiment=mine", "exclude=[{distribution:gompetz}]"], folders)


def test_the_published_cells_that_remain_are_compared(cli, tmp_path):
    words = [*SMALL, "exclude=[{truncation:1,censoring:heavy}]", f"out={tmp_path}"]
    assert cli("run", *words).status == 0
    compared = pd.read_csv(tmp_path / "recovery/published.csv")
    pairs = set(zip(compared["censoring"], compared["truncation"], strict=True))
    assert pairs == {("light", 1), ("light", 2), ("heavy", 2)}
    assert "6 cells with under 100 trials" in cli("verify", tmp_path).out
    assert "36 of 36 trials done" in cli("status", tmp_path).out


def test_power_and_tests_across_settings_use_the_cells_that_remain(cli, tmp_path):
    keys = STUDY | {
        "defaults": [{"/outcome": ["rejects"]}, "_self_"],
        "trials": 60,
        "grid": {"n": [20, 50, 100], "rate": [1], "arm": ["b"], "level": [0.01, 0.05, 0.1]},
        "methods": {"test": {"_target_": "ltrcsim.LogRank", "by": "x"}},
        "outcomes": {"rejects": {"level": "${setting.level}"}},
        "target_power": {"n": 0.6},
    }
    words = write_study(tmp_path, **keys)
    cli(*words, f"out={tmp_path / 'whole'}")
    assert cli(*words, "exclude=[{level:0.01,n:[20,50]}]").status == 0

    def read(folder, table):
        return pd.read_csv(tmp_path / folder / "mine" / table)

    power = read("whole", "power.csv").query("level > 0.01").reset_index(drop=True)
    pd.testing.assert_frame_equal(read("out", "power.csv"), power)
    tests = read("whole", "tests.csv").query("level > 0.01 or n == 100")
    assert len(tests) == 5 and read("out", "tests.csv")["p"].tolist() == tests["p"].tolist()


def test_sample_takes_the_first_cell_that_remains(cli, refused, tmp_path):
    _, *words, _, _ = write_study(tmp_path, exclude=[{"n": 50, "rate": 1}], **STUDY)
    words = ["sample", "--out", tmp_path / "rows.csv", *words]
    assert "n=50 rate=2.5 arm=a" in cli(*words).out
    assert "n=100 rate=1 arm=a" in cli(*words, "rate=1").out
    assert "exclude leaves out n=50 rate=1" in refused(*words, "n=50", "rate=1")


def test_replay_says_that_a_cell_was_left_out(cli, refused, tmp_path):
    cli("run", *SMALL, "exclude=[{truncation:1,censoring:heavy}]", f"out={tmp_path}")
    message = refused("replay", tmp_path, "truncation=1", "censoring=heavy", "trial=0")
    assert "censoring=heavy truncation=1" in message
