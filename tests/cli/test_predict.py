"""What predict gives: where curves start, which models it refuses, and how it numbers rows."""

import io

import numpy as np
import pandas as pd
import pytest

import ltrcsim as lt
from ltrcsim.errors import InputError

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"age": RNG.uniform(50, 70, 3000), "x": RNG.integers(0, 2, 3000)})
LIVED = RNG.exponential(10 * np.exp(-0.5 * ROWS.x))
ROWS = ROWS.assign(exit=ROWS.age + LIVED.clip(max=15), died=1 * (LIVED < 15))
FOLLOW_UP = ["--start", "age", "--stop", "exit", "--event", "died"]


@pytest.fixture
def files(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    pd.DataFrame({"age": [52, 67], "x": 0}).to_csv(tmp_path / "ages.csv", index=False)
    pd.DataFrame({"x": [0]}).to_csv(tmp_path / "x.csv", index=False)
    return tmp_path


def predicted(cli, files, name, *words):
    return pd.read_csv(
        io.StringIO(cli("predict", files / "m", files / name, "--times", 70, *words).out)
    )


@pytest.mark.parametrize("method", ["cox", "weibull", "ltrcit"])
def test_a_curve_starts_at_the_models_start_or_the_rows_entry(cli, files, method):
    cli(
        "fit",
        files / "rows.csv",
        *FOLLOW_UP,
        "--method",
        method,
        "--given",
        60,
        "--out",
        files / "m",
    )
    for name, words, starts in [
        ("x.csv", [], [60]),
        ("ages.csv", [], [60, 67]),
        ("ages.csv", ["--given", "age"], [52, 67]),
    ]:
        table = predicted(cli, files, name, *words)
        assert table["given"].tolist() == starts
        truth = np.exp(-0.1 * (70 - table["given"].to_numpy()))
        assert table["survival_70"].to_numpy() == pytest.approx(truth, abs=0.04)


def test_no_curve_starts_before_the_first_entry(cli, files):
    cli("fit", files / "rows.csv", *FOLLOW_UP, "--method", "cox", "--by", "x", "--out", files / "m")
    first = ROWS.age.min()
    assert pd.read_csv(files / "m/adjusted_curves.csv")["time"][0] == pytest.approx(first)
    for words in ([], ["--given", 0]):
        assert predicted(cli, files, "x.csv", *words)["given"].item() == pytest.approx(first)


def test_score_says_from_when_a_risk_is_and_gives_the_other_scores_anyway(cli, files):
    cli("fit", files / "rows.csv", *FOLLOW_UP, "--method", "cox", "--out", files / "m")
    words = ["score", files / "m", files / "rows.csv", *FOLLOW_UP, "--bootstrap", 40]
    done = cli(*words, "--horizon", 65, "--given", 60, "--out", files / "s")
    assert "by time 65, for subjects who are event-free at 60" in done.out
    scores = pd.read_csv(files / "s/horizon_scores.csv").set_index("score")["value"]
    assert scores["observed_over_expected"] == pytest.approx(1, abs=0.06)
    done = cli(*words, "--horizon", 200)
    assert done.status == 2 and "concordance" in done.out and "was not judged" in done.err


def test_the_commands_replay_saved_steps(cli, files):
    y = lt.survival_target(start=ROWS.age, stop=ROWS.exit, event=ROWS.died)
    rows = ROWS.assign(site=np.where(ROWS.index % 3, "north", "south"))
    steps = [{"keep": 'site == "north"'}, {"landmark": 60}, {"derive": {"w": "1 - x"}}]
    model = lt.Steps(steps, lt.CoxPH(formula="w")).fit(rows, y)
    lt.save_model(model, files / "m")
    expected = model.predict_survival(pd.DataFrame({"x": [0]}), [70]).item()
    assert predicted(cli, files, "x.csv")["survival_70"].item() == pytest.approx(expected)
    rows.to_csv(files / "rows.csv", index=False)
    cli(
        "score",
        files / "m",
        files / "rows.csv",
        *FOLLOW_UP,
        "--bootstrap",
        40,
        "--out",
        files / "s",
    )
    scores = pd.read_csv(files / "s/scores.csv").set_index("score")["value"]
    assert scores["concordance"] == pytest.approx(model.score(rows, y))


@pytest.mark.parametrize("method", ["kaplan_meier", "cox"])
def test_scores_start_where_the_models_follow_up_does(cli, files, method):
    later = ROWS[ROWS.exit > 62].assign(age=ROWS.age.clip(62))
    later.to_csv(files / "later.csv", index=False)
    cli("fit", files / "later.csv", *FOLLOW_UP, "--method", method, "--out", files / "m")
    words = [*FOLLOW_UP, "--bootstrap", 40]
    whole = cli("score", files / "m", files / "rows.csv", *words, warns=["starts at 62"])
    assert whole.out == cli("score", files / "m", files / "later.csv", *words).out
    model = lt.load_model(files / "m/model.json")
    y, y_later = (
        lt.survival_target(start=rows.age, stop=rows.exit, event=rows.died)
        for rows in (ROWS, later)
    )
    assert lt.log_score(model, ROWS, y) == lt.log_score(model, later, y_later)
    with pytest.raises(InputError, match="before 62"):
        lt.integrated_brier_score(y, model.predict_curves(ROWS))


def test_models_with_different_landmarks_are_compared_from_the_later(cli, files):
    for name, landmark in (("m", 55), ("other", 60)):
        words = ["--method", "cox", "--landmark", landmark, "--out", files / name]
        cli("fit", files / "rows.csv", *FOLLOW_UP, *words)
    words = ["--horizon", 65, "--against", files / "other", "--bootstrap", 40, "--out", files / "s"]
    done = cli("score", files / "m", files / "rows.csv", *FOLLOW_UP, *words)
    assert "horizon_differences.csv" in done.err
    scores = pd.read_csv(files / "s/horizon_scores.csv")
    assert set(scores["given"]) == {60}
    y = lt.survival_target(start=ROWS.age, stop=ROWS.exit, event=ROWS.died)
    both = ROWS[(ROWS.age <= 55) & (ROWS.exit > 60)]
    alone = lt.validate(lt.load_model(files / "other/model.json"), both, y[both.index], 65)
    assert scores["value"][4:8].to_numpy() == pytest.approx(alone.scores["value"][:4])


@pytest.mark.parametrize("method", ["cox", "ltrcit"])
def test_a_row_that_starts_after_the_landmark_is_left_empty(cli, files, method):
    words = ["--method", method, "--landmark", 60, "--out", files / "m"]
    cli("fit", files / "rows.csv", *FOLLOW_UP, *words)
    done = cli("predict", files / "m", files / "ages.csv", "--times", 70, warns=["--given age"])
    table = pd.read_csv(io.StringIO(done.out))
    assert table["row"].tolist() == [1, 2] and table.iloc[1, 1:].isna().all()
    assert table["survival_70"][0] == pytest.approx(np.exp(-1), abs=0.05)
    assert predicted(cli, files, "ages.csv", "--given", "age")["given"].tolist() == [60, 67]


START_STOP = ["--start", "start", "--stop", "stop", "--event", "event", "--id", "id"]


def table_of(outcome):
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("ltrcsim.plots.drawing.rendered", lambda *_: {})


def test_covariates_that_changed_need_a_landmark_or_the_users_word(
    cli, refused, tmp_path, no_plots
):
    rows = lt.load_dataset("pbcseq")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    rows.drop_duplicates("id").to_csv(tmp_path / "first.csv", index=False)
    formula = ["--method", "cox", "--formula", "log(bili) + albumin + edema"]
    fit = ["fit", tmp_path / "rows.csv", *START_STOP, *formula, "--out", tmp_path / "m"]
    predict = ["predict", tmp_path / "m", tmp_path / "first.csv", "--times", 1826]

    assert "'bili', 'albumin' changed over time" in refused(*fit, "--by", "edema")
    cli(*fit)
    assert "--landmark" in refused(*predict)
    assert cli(*predict, "--constant-covariates").status == 0
    assert cli(*fit, "--landmark", 0, "--by", "edema").status == 0
    risk = 1 - table_of(cli(*predict))["survival_1826"].mean()
    assert risk == pytest.approx(0.29, abs=0.02)  # Kaplan-Meier's


@pytest.mark.parametrize("subjects", ["--id", "--cluster"])
def test_recurrent_events_get_their_expected_number(cli, tmp_path, no_plots, subjects):
    rng = np.random.default_rng(1)
    stops = np.sort(rng.uniform(0, 1, (60, 3)))
    stops[:, -1] = 1  # so everyone has two events, and is followed until time 1
    rows = pd.DataFrame({"id": np.repeat(range(60), 3), "stop": stops.ravel()})
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    rows.assign(event=rows["stop"] < 1, x=rows["id"] % 2).to_csv(tmp_path / "a.csv", index=False)
    words = [tmp_path / "a.csv", *START_STOP[:-2], subjects, "id"]
    warns = ["goes on after an event"] if subjects == "--id" else []

    fitted = cli("fit", *words, "--shrinkage", 0, "--out", tmp_path, warns=warns)
    assert "concordance" in fitted.err and "IBS" not in fitted.err
    table = table_of(cli("predict", tmp_path, words[0], "--times", 1, "--given", 0))
    assert list(table) == ["row", "leaf", "risk", "expected_events_1"]
    assert table["expected_events_1"].to_numpy() == pytest.approx(2)
    scored = cli("score", tmp_path, *words, "--bootstrap", 40, warns=warns)
    assert "log score" in scored.out and "IBS" not in scored.out


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
def test_every_row_keeps_its_number(cli, refused, tmp_path, kind):
    rows = ROWS.assign(site=np.where(ROWS.index % 2, "north", "south"))
    y = lt.survival_target(start=rows["age"], stop=rows["exit"], event=rows["died"])
    model = lt.CoxPH(formula="x + strata(site)").fit(rows, y)
    lt.save_model(model, tmp_path / "model.json")
    new = pd.DataFrame(
        {
            "name": ["a\nb", None, "c", "d", "e", "f"],
            "x": [0, None, None, 1, 1, 1],
            "site": ["north", None, "north", "east", "south", "south"],
            "now": [60, None, 60, 60, None, 65],
        }
    )
    write = {"csv": new.to_csv, "xlsx": new.to_excel, "parquet": new.to_parquet}[kind]
    write(tmp_path / f"new.{kind}", index=False)
    words = ["predict", tmp_path, tmp_path / f"new.{kind}", "--times", 70, "--id", "name"]
    notes = ["row 2: the file is blank", "row 3: 'x' is", "row 4: 'site' is 'east'", "row 5: 'now'"]

    table = table_of(cli(*words, "--given", "now", warns=notes))
    assert table["row"].tolist() == [1, 2, 3, 4, 5, 6]
    assert table["name"].fillna("").tolist() == new["name"].fillna("").tolist()
    assert table.iloc[1:5, 2:].isna().all(axis=None)
    expected = model.predict_survival(new.iloc[[0, 5]], [70], [60, 65])[:, 0]
    assert table["survival_70"][[0, 5]].to_numpy() == pytest.approx(expected)
    all_east = ["--recode", "site:north=east", "--recode", "site:south=east"]
    assert "No row can be predicted" in refused(*words, *all_east)


@pytest.mark.parametrize("landmark", [[], ["--landmark", 0.5]], ids=["all", "landmark"])
def test_residuals_have_the_files_row_numbers_and_ids(cli, tmp_path, no_plots, landmark):
    lines = [
        "A title",
        "id,start,stop,event,x,w",
        "invalid,3,2,1,0,1",
        ",,,,,",
        "incomplete,0,2,1,,1",
        "# a comment",
        "weightless,0,2,1,1,0",
        "",
        "split,0,0.3,0,1,1",
        "split,0.3,9,1,0,1",
        *(f"p{row},0,{row % 7 + 1},1,{row % 2},1" for row in range(8, 40)),
    ]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    dropping = ["--drop-invalid", "--drop-incomplete", "--counts", "w"]
    words = [*START_STOP, *dropping, *landmark, "--method", "cox", "--out", tmp_path]
    cli("fit", tmp_path / "a.csv", *words, warns=["header", "comment", "Dropped"])
    table = pd.read_csv(tmp_path / "residuals.csv")
    assert table["row"].tolist() == [7 if landmark else 6, *range(8, 40)]
    assert table["id"].tolist() == ["split", *(f"p{row}" for row in range(8, 40))]
