"""A command never deletes or overwrites a file that it did not write, unless it is named."""

import pytest
from helpers import frame_cohort

RUN = ["run", "experiment=morris2019", "jobs=1", "figures=false"]
X, Y = frame_cohort()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mine(tmp_path, name):
    (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    return path


def test_runs_leave_a_users_files_of_our_names(cli, tmp_path):
    paths = [mine(tmp_path, f"out/{name}") for name in ("claims.csv", "morris2019/selection.csv")]
    for trials in (2, 3):
        assert cli(*RUN, "out=out", f"trials={trials}").status == 0
    assert [path.read_text() for path in paths] == ["mine"] * 2


@pytest.mark.parametrize(
    "name", ["verdict.md", "morris2019/published.csv", "morris2019/manifest.json"]
)
def test_a_run_stops_at_a_file_in_its_way_and_goes_on_without_it(cli, tmp_path, name):
    path = mine(tmp_path, f"out/{name}")
    assert "is in the way" in cli(*RUN, "out=out", "trials=2").err and path.read_text() == "mine"
    path.unlink()
    assert cli(*RUN, "out=out", "trials=2").status == 0


def test_fit_replaces_its_own_files_but_not_an_edited_one(cli, tmp_path):
    X.assign(exit=Y["stop"], died=Y["event"]).to_csv("rows.csv", index=False)
    words = [
        "fit",
        "rows.csv",
        "--stop",
        "exit",
        "--event",
        "died",
        "--method",
        "cox",
        "--out",
        ".",
    ]
    assert [cli(*words, "--covariates", name).status for name in ("dose", "noise")] == [0, 0]
    path = mine(tmp_path, "coefficients.csv")
    assert "is in the way" in cli(*words, "--covariates", "dose").err and path.read_text() == "mine"


def test_a_samples_figure_replaces_only_an_earlier_one(cli, tmp_path):
    words = ["sample", "experiment=morris2019", "--out", "rows.csv"]
    assert [cli(*words).status for _ in range(2)] == [0, 0]
    path = mine(tmp_path, "rows.png")
    assert "is in the way" in cli(*words).err and path.read_text() == "mine"
