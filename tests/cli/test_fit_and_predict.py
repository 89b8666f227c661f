import io

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, all_scores, frame_cohort, in_pieces, late_times_allowed

from ltrcsim import LTRCART, LTRCIT, CoxPH, load_model, load_trials

COLUMNS = ["--start", "entry", "--stop", "exit", "--event", "died"]
X, Y = frame_cohort()
X = X.drop(columns="stage")
ROWS = X.assign(entry=Y["start"], exit=Y["stop"], died=Y["event"].astype(int))


@pytest.fixture
def file(tmp_path):
    def write(rows=ROWS):
        rows.to_csv(tmp_path / "data.csv", index=False)
        return tmp_path / "data.csv"

    return write


@pytest.mark.parametrize(
    ("method", "model", "files"),
    [
        ("ltrcit", LTRCIT(), {"leaves.csv", "tree.png", "tree.pdf"}),
        ("ltrcart", LTRCART(random_state=1), {"leaves.csv", "pruning.csv", "tree.png", "tree.pdf"}),
        (
            "cox",
            CoxPH(),
            {
                "coefficients.csv",
                "proportional_hazards.csv",
                "term_tests.csv",
                "residuals.csv",
                "schoenfeld.pdf",
                "schoenfeld.png",
                "coefficients.png",
                "coefficients.pdf",
            },
        ),
    ],
)
def test_fit_and_predict_give_what_python_gives(cli, file, tmp_path, method, model, files):
    out = tmp_path / "out"
    status, text, notes = cli("fit", file(), *COLUMNS, "--method", method, "--out", out)
    assert (status, text) == (0, model.fit(X, Y).to_text() + "\n") and "300 rows" in notes
    assert {p.name for p in out.glob("[!.]*")} == files | {
        "model.json",
        "model.txt",
        "cross_validation.csv",
    }
    accuracy = pd.read_csv(out / "cross_validation.csv").set_index("fold")
    assert accuracy["rows"][:5].sum() == 300
    assert accuracy.loc["mean", "concordance"] > 0.6 and 0 < accuracy.loc["mean", "ibs"] < 0.25

    new = file(ROWS.iloc[:20, ::-1])
    table = pd.read_csv(
        io.StringIO(cli("predict", out, new, "--times", "2,3.5", "--given", "entry").out)
    )
    expected = model.predict_survival(X[:20], [2, 3.5], Y["start"][:20])
    assert table[["survival_2", "survival_3.5"]].to_numpy() == pytest.approx(expected)
    assert table["risk"].to_numpy() == pytest.approx(model.predict(X[:20]))


def test_covariates_can_be_chosen_and_typed(cli, file, tmp_path):
    rows = ROWS.assign(ward=np.arange(300) % 3, patient=np.arange(300))
    words = ["--covariates", "dose,ward", "site", "--categorical", "ward", "--id", "patient"]
    words += ["--ordered", "site=north,east,south,west", "--set", "max_depth=2", "--out", tmp_path]
    assert cli("fit", file(rows), *COLUMNS, *words).status == 0
    model = load_model(tmp_path / "model.json")
    kinds = {covariate.name: covariate.kind for covariate in model.tree_.covariates}
    assert kinds == {"dose": "numeric", "ward": "unordered", "site": "ordered"}
    assert model.max_depth == 2
    assert cli("fit", file(rows), *COLUMNS, warns=["like ids: 'patient'"]).status == 0


def with_cell(column, value):
    return ROWS.assign(**{column: ROWS[column].astype(object).mask(ROWS.index == 3, value)})


@pytest.mark.parametrize(
    ("rows", "words", "message"),
    [
        (with_cell("exit", 0), [], "stop <= start in line 5"),
        (with_cell("exit", "inf"), [], "missing or infinite in line 5"),
        (with_cell("dose", "<0.5"), [], "'<0.5' among its numbers, in line 5"),
        (with_cell("dose", None), ["--method", "cox"], "--drop-incomplete"),
        (ROWS.assign(died=ROWS["died"] + 1), [], "holds '1', '2', not 0/1"),
        (ROWS.assign(exit="2021-03-04"), [], "'exit' holds dates"),
        (ROWS.assign(seen="04/03/2021"), ["--covariates", "seen"], "holds dates"),
        (ROWS.assign(who="a"), ["--id", "who"], "overlap in time"),
        (ROWS.rename(columns={"exit": "exits"}), [], "Did you mean 'exits'?"),
        (ROWS, ["--set", "alfa=1"], "Did you mean 'alpha'?"),
        (ROWS, ["--covariates", "exit"], "cannot also be a covariate"),
        (ROWS[:0], [], "no rows"),
    ],
)
def test_bad_data_gets_one_line(refused, file, rows, words, message):
    assert message in refused("fit", file(rows), *COLUMNS, *words)


def test_each_remedy_works_and_says_what_it_cost(cli, file):
    lost = f"with {ROWS['died'][3]} event"
    warns = [f"Dropped 1 invalid row {lost}"]
    assert cli("fit", file(with_cell("exit", 0)), *COLUMNS, "--drop-invalid", warns=warns)[0] == 0
    warns = ["'n/a' is read as missing", f"1 incomplete row {lost}"]
    gap = file(with_cell("dose", "n/a"))
    assert cli("fit", gap, *COLUMNS, "--drop-incomplete", warns=warns).status == 0
    named = file(ROWS.assign(died=ROWS["died"].map({0: "alive", 1: "dead"})))
    assert (
        cli("fit", named, *COLUMNS, "--event-value", "dead").out == cli("fit", file(), *COLUMNS).out
    )


def test_names_stay_text_in_the_files(cli, file, tmp_path):
    rows = ROWS.rename(columns={"dose": "=$d_1$<&"})
    assert cli("fit", file(rows), *COLUMNS, "--out", tmp_path).status == 0
    assert pd.read_csv(tmp_path / "leaves.csv")["rule"].str.startswith("'=$d_1$<& ").all()


def test_no_input_is_overwritten_and_no_file_is_a_traceback(cli, refused, file, tmp_path):
    cli("fit", file(), *COLUMNS, "--out", tmp_path)
    assert "overwrite" in refused("predict", tmp_path, file(), "--out", file())
    assert "No such file" in refused("predict", tmp_path / "absent.json", file())
    assert "not a model file" in refused("predict", file(), file())
    assert "no column 'dose'" in refused("predict", tmp_path, file(ROWS.drop(columns="dose")))


def test_a_replayed_trial_exports_data_that_fit_reads(cli, tmp_path):
    cli("run", *SMALL, f"out={tmp_path}")
    keys = ["censoring=light", "truncation=2", "trial=7", "method=ltrcit"]
    status, out, _ = cli(
        "replay", tmp_path, *keys, "--data", tmp_path / "d.csv", "--plot", tmp_path / "t.png"
    )
    stored = load_trials(tmp_path).query("censoring == 'light' and truncation == 2 and trial == 7")
    assert (
        status == 0 and "recovered = {0:g} (stored: {0:g})".format(stored["value"].iloc[0]) in out
    )
    columns = ["--start", "start", "--stop", "stop", "--event", "event", "--set", "adjust_for=all"]
    columns += ["--shrinkage", 0, "--set", "surrogates=0", "--set", "test=permutation"]
    assert cli("fit", tmp_path / "d.csv", *columns).out in out
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


@late_times_allowed
def test_weights_ids_folds_and_seed_reach_the_fit_and_its_cross_validation(cli, file, tmp_path):
    y, subject = in_pieces(Y, 0)
    rows, weight = X.iloc[subject].reset_index(drop=True), 1.5 + subject % 3
    frame = rows.assign(entry=y["start"], exit=y["stop"], died=y["event"], w=weight, who=subject)
    words = ["--method", "cox", "--weight", "w", "--id", "who", "--folds", 3, "--seed", 5]
    assert cli("fit", file(frame), *COLUMNS, *words, "--out", tmp_path).status == 0
    expected = CoxPH().fit(rows, y, weight, subject).coef_
    assert load_model(tmp_path / "model.json").coef_ == pytest.approx(expected)
    fold = (np.random.default_rng(5).permutation(300) % 3)[subject]
    scores = [
        all_scores(
            CoxPH().fit(rows[~out], y[~out], weight[~out], subject[~out]),
            rows[out],
            y[out],
            weight[out],
            subject[out],
        )
        for out in (fold == k for k in range(3))
    ]
    table = pd.read_csv(tmp_path / "cross_validation.csv")
    expected = [*scores, np.mean(scores, axis=0), np.std(scores, axis=0, ddof=1)]
    assert table[["ibs", "concordance"]].to_numpy() == pytest.approx(np.array(expected)[:, ::2])


def test_exclude_and_predicts_other_options(cli, file, tmp_path):
    rows = ROWS.assign(who=[f"p{k}" for k in range(300)])
    cli(
        "fit",
        file(rows),
        *COLUMNS,
        "--exclude",
        "who",
        "site",
        "--method",
        "cox",
        "--out",
        tmp_path,
    )
    cli("predict", tmp_path, file(rows), "--id", "who", "--given", 2, "--out", tmp_path / "p.csv")
    table, kept = pd.read_csv(tmp_path / "p.csv"), X[["dose", "noise"]]
    assert table["who"].equals(rows["who"]) and table["row"].tolist() == list(range(1, 301))
    assert table["median"].tolist() == pytest.approx(CoxPH().fit(kept, Y).predict_median(kept, 2))


def test_the_reading_options_reach_the_reader(cli, file, tmp_path):
    rows = ROWS.rename(columns={"dose": "dávkař"}).assign(noise=ROWS["noise"].mask(ROWS.index < 9))
    odd = {"sep": "^", "decimal": ",", "encoding": "cp1250", "na_rep": "-99", "index": False}
    rows.to_csv(tmp_path / "odd.txt", **odd)
    words = ["--delimiter", "^", "--decimal", ",", "--encoding", "cp1250", "--na-values=-99"]
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        rows[:50].to_excel(book, sheet_name="pilot", index=False)
        rows.to_excel(book, sheet_name="all", index=False)
    shared = [*COLUMNS, "--method", "cox", "--drop-incomplete"]
    printed = {
        cli("fit", *source, *shared, warns=["Dropped 9 incomplete rows"]).out
        for source in (
            [file(rows)],
            [tmp_path / "odd.txt", *words],
            [tmp_path / "two.xlsx", "--sheet", "all"],
        )
    }
    assert len(printed) == 1 and "dávkař" in printed.pop()


def test_nothing_is_written_by_a_fit_that_fails(cli, file, tmp_path, monkeypatch):
    def run_out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr("ltrcsim.cli.fit.cross_validate", run_out_of_memory)
    failed = cli("fit", file(), *COLUMNS, "--method", "cox", "--out", tmp_path / "out")
    assert failed.status == 2
    assert list((tmp_path / "out").iterdir()) == []
