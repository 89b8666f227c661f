"""Cohort files as they come, and validating a model on one."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, frame_cohort
from scipy import stats

from ltrcsim import CoxPH, integrated_brier_score, load_model, log_score, survival_target
from ltrcsim.io.reading import DataFile, ReadOptions

X, Y = frame_cohort()
X = X[["dose", "site"]]
ROWS = X.assign(entry=Y["start"], exit=Y["stop"], died=Y["event"].astype(int))
COLUMNS = ["--start", "entry", "--stop", "exit", "--event", "died"]


@pytest.fixture
def fit(cli, tmp_path):
    def run(rows, *words, warns=(), columns=COLUMNS):
        if rows is not None:
            rows.to_csv(tmp_path / "data", index=False)
        return cli("fit", tmp_path / "data", *columns, "--method", "cox", *words, warns=warns)

    return run


def test_an_unused_column_changes_nothing(fit, tmp_path):
    rows = ROWS.assign(
        entry=1.001,
        exit=(2 + ROWS["exit"].rank() / 1000).map("{:.3f}".format),
        dose=1 * (X["dose"] > 0.5),
    )
    odd = rows.assign(codes="1,2", twin=1, broken="#REF!", seen="01Jan2020")
    odd = odd.rename(columns={"twin": "codes"})
    assert fit(odd, "--covariates", "dose", "site", "--out", tmp_path).out == fit(rows).out
    assert load_model(tmp_path / "model.json").unique_times_.max() == 2.3
    assert fit(rows.assign(seen="Jan 01, 2020"), warns=["hold dates: 'seen'"]).out == fit(rows).out


def test_a_dot_is_missing_in_events_and_categories(fit):
    gaps = ROWS.index % 10 == 0
    dotted = ROWS.assign(died=ROWS["died"].astype(str).mask(gaps, "."))
    warns = ["'.' is read as missing, in 30 cells", "Dropped 30 invalid rows"]
    _, out, err = fit(dotted, "--event-value", 1, "--drop-invalid", warns=warns)
    assert out == fit(ROWS[~gaps]).out
    assert f"censored: '0' ({(~Y['event'][~gaps]).sum()} rows)" in err
    coded = ROWS.assign(site=np.where(gaps, ".", 1 + ROWS.index % 2))
    warns = [warns[0], "Dropped 30 incomplete"]
    out = fit(coded, "--categorical", "site", "--drop-incomplete", warns=warns).out
    assert "site 1 1 (reference)" in " ".join(out.split())


def test_a_number_format_or_the_headers_case_changes_nothing(fit):
    odd = ROWS.assign(died=ROWS["died"].map("{:.0E}".format), NOTES="x")
    assert fit(odd, "--exclude", "notes", warns=["is taken for"]).out == fit(ROWS).out


def test_until_stops_every_score(cli, fit, tmp_path):
    fit(ROWS.drop(columns="entry"), "--out", tmp_path, columns=COLUMNS[2:])
    words = [*COLUMNS[2:], "--bootstrap", 40, "--until", 2, "--out", tmp_path]
    cli("score", tmp_path, tmp_path / "data", *words)
    model = load_model(tmp_path / "model.json")
    y = survival_target(stop=Y["stop"].clip(max=2), event=Y["event"] & (Y["stop"] <= 2))
    ibs = integrated_brier_score(y, model.predict_curves(X), np.unique(y["stop"])[:-1])
    expected = [log_score(model, X, y), ibs, model.score(X, y)]
    assert pd.read_csv(tmp_path / "scores.csv")["value"].tolist() == pytest.approx(expected)


def test_a_stray_level_can_be_merged_and_a_reference_chosen(fit):
    stray = ROWS.assign(
        site=ROWS["site"].mask(ROWS.index == ROWS["site"].eq("west").idxmax(), "WEST")
    )
    merged = fit(stray, "--recode", "site:WEST=west", "--reference", "site=west").out
    assert merged == CoxPH(reference={"site": "west"}).fit(X, Y).to_text() + "\n"


@pytest.mark.parametrize("name", ["PatientID", "USUBJID", "eid", "pid", "record_id", "line"])
def test_an_id_is_a_covariate_only_if_named(fit, name):
    ids = np.random.default_rng(0).permutation(300)
    rows = ROWS.assign(lipid=ids % 7)
    assert fit(rows.assign(**{name: ids}), warns=[f"like ids: {name!r}"]).out == fit(rows).out
    assert name in fit(rows.assign(**{name: ids}), "--covariates", name).out


def test_zip_stata_and_sas_files_are_read(fit, tmp_path):
    expected = fit(ROWS).out
    with zipfile.ZipFile(tmp_path / "data", "w") as archive:
        archive.writestr("folder/cohort.csv", ROWS.to_csv(index=False))
    assert fit(None).out == expected
    for version in (114, 118):
        ROWS.astype({"site": "category"}).to_stata(
            tmp_path / "data", write_index=False, version=version
        )
        assert fit(None).out == expected
    assert not DataFile(tmp_path / "data", [], ReadOptions()).covariate("site").cat.ordered
    sas = DataFile(ROOT / "tests/stored/cohort.xpt", [], ReadOptions())
    assert (sas.covariate("died").tolist(), sas.covariate("arm").tolist()) == ([1, 0], ["a", "b"])


def test_a_formula_with_no_stored_value_is_named_if_it_is_used(fit, tmp_path):
    book = openpyxl.Workbook()
    for row in [list(ROWS), *ROWS.to_numpy().tolist()]:
        book.active.append(row)
    book.active["A5"] = "=1/2"
    book.save(tmp_path / "data")
    assert "'dose' has formulas with no stored value, in A5" in fit(None).err
    assert fit(None, "--exclude", "dose").status == 0


def test_a_death_on_day_zero_can_be_kept(fit):
    rows = ROWS.assign(exit=ROWS["exit"].mask(ROWS.index == 3, ROWS["entry"]))
    shifted = ROWS.assign(exit=ROWS["exit"].mask(ROWS.index == 3, ROWS["entry"] + 0.5))
    assert (
        fit(rows, "--min-follow-up", 0.5, warns=["shifted by 0.5 in line 5"]).out
        == fit(shifted).out
    )


def test_robust_shrinkage_and_given_reach_the_model_and_its_files(cli, fit, tmp_path):
    rows, weight = ROWS.assign(w=1 + ROWS.index % 5), 1 + np.arange(300) % 5
    _, out, err = fit(rows, "--weight", "w", "--robust")
    assert (
        out == CoxPH(robust=True).fit(X, Y, weight).to_text() + "\n" and "sampling weights" in err
    )
    assert fit(rows, "--sampling-weights", "w").out == out
    assert "--counts or --sampling-weights" in fit(rows, "--weight", "w").err
    _, out, err = fit(rows, "--counts", "w")
    assert out == CoxPH(robust=False).fit(X, Y, weight).to_text() + "\n" and "that many" in err
    out = fit(ROWS, "--method", "ltrcit", "--shrinkage", 10, "--given", 1.5, "--out", tmp_path).out
    tree, leaves = load_model(tmp_path / "model.json"), pd.read_csv(tmp_path / "leaves.csv")
    assert tree.shrinkage == 10 and "alive at 1.5" in out
    first = X.iloc[[np.argmax(tree.apply(X) == leaf) for leaf in leaves["leaf"]]]
    assert leaves["median"].tolist() == pytest.approx(tree.predict_median(first, 1.5))
    printed = pd.read_csv(io.StringIO(cli("predict", tmp_path, tmp_path / "data").out))
    assert printed["leaf"].tolist() == tree.apply(X).tolist()


def test_the_model_remembers_its_dates_for_predict_and_score(cli, refused, fit, tmp_path):
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta(np.arange(300), "D")
    start, stop = np.floor(Y["start"] * 365), np.ceil(Y["stop"] * 365) + 1
    dates = {
        k: (born + pd.to_timedelta(d, "D")).strftime("%d/%m/%Y")
        for k, d in (("entry", start), ("exit", stop))
    }
    fit(ROWS.assign(born=born, **dates), "--origin", "born", "--unit", "years", "--out", tmp_path)
    y = survival_target(start=start / 365.25, stop=stop / 365.25, event=Y["event"])
    model, files = CoxPH().fit(X, y), (tmp_path, tmp_path / "data")
    table = pd.read_csv(io.StringIO(cli("predict", *files, "--times", 3, "--given", "entry").out))
    assert table["survival_3"].tolist() == pytest.approx(
        model.predict_survival(X, [3], y["start"])[:, 0]
    )
    assert (
        f"{log_score(model, X, y):.3f} (" in cli("score", *files, *COLUMNS, "--bootstrap", 40).out
    )
    assert "counts time in years" in refused("score", *files, *COLUMNS, "--unit", "days")


def test_score_gives_pythons_scores_and_a_calibration_from_entry(cli, fit, tmp_path):
    fit(ROWS, "--out", tmp_path / "model")
    new, y = frame_cohort(1, 200)
    y["event"] &= y["stop"] < 5
    y["stop"], weight = y["stop"].clip(max=5), 1 + np.arange(200) % 2
    new.assign(entry=y["start"], exit=y["stop"], died=y["event"], w=weight).to_csv(
        tmp_path / "new", index=False
    )
    words = [*COLUMNS, "--counts", "w", "--bootstrap", 60, "--out", tmp_path]
    out, model = cli("score", tmp_path / "model", tmp_path / "new", *words).out, CoxPH().fit(X, Y)
    ibs = integrated_brier_score(y, model.predict_curves(new), X=new, sample_weight=weight)
    expected = [log_score(model, new, y, weight), ibs, model.score(new, y, weight)]
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert scores["value"].tolist() == pytest.approx(expected) and all(
        f"{v:.3f} (" in out for v in expected
    )
    assert scores["value"].between(scores["lower"], scores["upper"], "neither").all()
    hazard = model.predict_cumulative_hazard(new, y["stop"], y["start"]).diagonal() @ weight
    table, events = pd.read_csv(tmp_path / "calibration.csv"), y["event"] @ weight
    assert table.iloc[-1, 2:].tolist() == pytest.approx(
        [
            events,
            hazard,
            events / hazard,
            *stats.chi2.ppf([0.025, 0.975], [2 * events, 2 * events + 2]) / 2 / hazard,
        ]
    )
    assert table["observed"][:5].sum() == events and table["observed"][4] > 3 * table["observed"][0]
    assert (tmp_path / "calibration.png").exists()


def test_a_file_of_many_blocks_is_read_whole(tmp_path):
    rows = pd.DataFrame({"exit": np.arange(120_000) / 4, "note": ["a", "two\nlines", "b"] * 40_000})
    rows.to_csv(tmp_path / "data", index=False)
    file = DataFile(tmp_path / "data", ["exit"], ReadOptions())
    assert file.numbers("exit").tolist() == rows["exit"].tolist()
    assert file.levels("note").tolist() == rows["note"].tolist()
    assert file.table.index[-1] == 160_001


def test_events_that_gaps_hide_from_the_ibs_leave_it_out(cli, fit, tmp_path):
    rows = ROWS.assign(id=range(300))
    earlier = rows[:100].assign(entry=0, exit=rows["entry"] / 2, died=0)
    lost = f"miss {Y['event'][:100].sum()} of {Y['event'].sum()} first events"
    fit(pd.concat([earlier, rows]), "--id", "id", "--out", tmp_path, warns=[lost])
    cli(
        "score",
        tmp_path,
        tmp_path / "data",
        *COLUMNS,
        "--id",
        "id",
        "--bootstrap",
        40,
        warns=[lost],
    )


@pytest.mark.parametrize(
    "leak",
    [
        (ROWS["exit"] - ROWS["entry"]).round(1),
        ROWS["exit"].mask(ROWS.index % 20 == 0, ROWS["exit"] / 1.2),
        ROWS["died"].map({0: "alive", 1: "dead"}),
        ROWS["dose"].where(ROWS["died"] == 1),
    ],
)
def test_a_column_that_repeats_the_follow_up_is_refused_unless_named(fit, leak):
    assert "'leak' all but repeats" in fit(ROWS.assign(leak=leak)).err
    assert fit(ROWS.assign(leak=leak), "--exclude", "leak").status == 0


@pytest.mark.parametrize("slip", ["North", "norrth"])
def test_a_misspelt_level_is_refused_with_a_remedy_that_works(cli, fit, tmp_path, slip):
    clean = fit(ROWS, "--out", tmp_path).out
    rows = ROWS.assign(site=ROWS["site"].mask((ROWS["site"] == "north") & (ROWS.index < 12), slip))
    remedy = "--recode", f"site:{slip}=north"
    assert " ".join(remedy) in fit(rows).err and fit(rows, *remedy).out == clean
    assert " ".join(remedy) in cli("predict", tmp_path, tmp_path / "data").err
    assert cli("predict", tmp_path, tmp_path / "data", *remedy).status == 0


def test_only_a_command_that_can_drop_rows_advises_it(cli, fit, tmp_path):
    fit(ROWS, "--out", tmp_path)
    assert "--drop-incomplete" in fit(ROWS.assign(dose=ROWS["dose"].mask(ROWS.index < 3))).err
    said = cli("predict", tmp_path, tmp_path / "data", warns=["rows 1, 2, 3: 'dose' is missing"])
    assert said.status == 0 and "--drop" not in said.err


def test_every_flag_that_the_source_names_exists():
    files = [*(ROOT / "ltrcsim").rglob("*.py")]
    named = {
        flag for path in files for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", path.read_text())
    }
    known = set(re.findall(r'"(--[a-z-]+)"', (ROOT / "ltrcsim/cli/arguments.py").read_text()))
    assert named - known == {
        "--help",
        "--no-save",
        "--no-restore",
        "--all",
        "--me",
        "--cpus-per-task",
    }  # not ours


def test_an_endless_bootstrap_is_refused(refused, fit, tmp_path):
    fit(ROWS, "--out", tmp_path)
    assert "--bootstrap" in refused(
        "score", tmp_path, tmp_path / "data", *COLUMNS, "--bootstrap", 10**9
    )
