"""The manual's examples, run as they stand. A study gets fewer trials and settings."""

import io
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from omegaconf import OmegaConf
from with_r import needs_r

import ltrcsim

BRIEFLY = ["trials=2", "jobs=1", "figures=false", "grid.n=[100]"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[3:] for line in lines]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:These values are all counted as censored")
@pytest.mark.parametrize(
    ("page", "files"),
    [
        ("tutorial", ["tree.png", "predictions.csv"]),
        ("competing-risks", ["fitted/tree.png", "risks.csv"]),
    ],
)
def test_a_tutorial_runs_and_prints_what_it_shows(cli, capsys, tmp_path, page, files):
    parts = re.findall(r"```(\w+)\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.S)
    names, printed = {}, ""
    for language, code in parts:
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            results = [
                cli(*shlex.split(line)[3:]) for line in code.replace("\\\n", "").splitlines()
            ]
            assert [result.status for result in results] == [0] * len(results)
        else:
            assert printed.split() == code.split()
    assert all((tmp_path / name).exists() for name in files)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("page", "figure"),
    [("README.md", "tree"), ("docs/forests.md", "importance"), ("docs/groups.md", "curves")],
)
def test_an_example_runs_without_a_warning(page, figure, tmp_path):
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)[1], {})
    assert (tmp_path / f"{figure}.png").exists()


def test_the_citation_and_the_changelog_name_this_version():
    assert f"version: {ltrcsim.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.search(r"## (\d.*)", (ROOT / "CHANGELOG.md").read_text())[1] == ltrcsim.__version__


def test_the_study_tutorial_shows_the_file_that_new_writes_and_runs(cli, tmp_path):
    page = (ROOT / "docs/own-study.md").read_text()
    for code in re.findall(r"```sh\n(.*?)```", page, re.S):
        words = shlex.split(code.replace("\\\n", ""))[3:]
        assert cli(*words, *(["jobs=1", "figures=false"] if words[0] == "run" else [])).status == 0
    assert (tmp_path / "late/experiment/late.yaml").read_text() in page
    assert "0 missing" in cli("status", "late/results").out


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("*/*.md")]
    links = [
        (p, link) for p in pages for link in re.findall(r"\]\((?!http)([^)#]+)", p.read_text())
    ]
    assert links and not [(p.name, link) for p, link in links if not (p.parent / link).exists()]


@pytest.mark.filterwarnings("error")
def test_the_python_reference_runs():
    names = {}
    for code in blocks("python.md", "python"):
        exec(code.replace("trials=200", "trials=3, jobs=1, figures=False"), names)
    assert names["search"].best_score_ > 0 and names["curves"].shape == (1945, 2)
    assert names["trials"]["value"].mean() == pytest.approx(names["summary"]["mean"].mean())


def test_the_commands_for_a_cohort_run_on_a_workbook_with_dates(cli):
    rng = np.random.default_rng(0)
    entry, smokes = rng.uniform(55, 70, 600), rng.random(600) < 0.5
    lived = rng.exponential(np.where(smokes, 4, 16)) + 0.1
    born = pd.Timestamp("1930-01-01")
    enrolled, last_seen = (
        born + pd.to_timedelta((365.25 * age).round(), "D")
        for age in (entry, entry + lived.clip(0, 15))
    )
    cohort = pd.DataFrame(
        {"patient": range(600), "born": born, "enrolled": enrolled, "last_seen": last_seen}
    ).assign(died=lived < 15, smokes=smokes)
    cohort[:400].to_excel("cohort.xlsx", index=False)
    cohort[400:].to_excel("other_cohort.xlsx", index=False)
    cohort[:20].assign(enrolled="1995-01-01").to_csv("new.csv", index=False)
    *others, predicted = (cli(*words) for words in commands("own-data.md"))
    assert [done.status for done in (*others, predicted)] == [0, 0, 0]
    at_70 = pd.read_csv(io.StringIO(predicted.out))["survival_70"]
    np.testing.assert_allclose(at_70, np.exp(-5 / np.where(smokes[:20], 4, 16)), atol=0.1)


@pytest.mark.parametrize("page", ["studies.md", "reproduction.md"])
def test_the_commands_that_run_a_study_work(cli, page):
    for words in commands(page):
        assert cli(*words, *(BRIEFLY if words[0] == "run" else [])).status == 0
    assert {2} == set(pd.concat(map(pd.read_csv, Path().rglob("summary.csv")))["trials"])


def test_the_commands_for_any_scheduler_work(cli):
    def adapted(words, shard):
        text = shlex.join(words).replace("/shared/paper", "out").replace("shards=16", "shards=2")
        return shlex.split(text.replace("=paper", "=recovery").replace("$K", shard))

    _, run, status, report = commands("clusters.md")
    assert [cli(*adapted(run, shard), *BRIEFLY).status for shard in "01"] == [0, 0]
    assert "0 missing" in cli(*adapted(status, "")).out
    assert cli(*adapted(report, ""), "--no-figures").status == 0


def test_the_plug_in_folder_works(cli):
    Path("mine/method").mkdir(parents=True)
    Path("mine/method/forest.yaml").write_text(blocks("plug-ins.md", "yaml")[0])
    Path("mine/my_code.py").write_text(
        "from ltrcsim import LTRCITForest\ndef Forest(trees):\n    return LTRCITForest(trees)\n"
    )
    assert cli(*commands("plug-ins.md")[0], *BRIEFLY).status == 0
    found = pd.read_csv("results/local/prediction_tree/summary.csv")
    assert set(found["method"]) == {"ltrcit", "forest"} and not found["failed"].any()


def test_the_sections_of_a_config_work_together(cli):
    """The adapter, and the published values, claims and labels, in the tutorial's study."""
    cli("new", "mine")
    study = Path("mine/experiment/mine.yaml")
    text = study.read_text().replace("cox_naive]", "ltrcit]").replace("[ise]", "[ibs]")
    text = text[: text.index("# What the methods estimate")].replace("[200,", "[100, 300,")
    sections = [blocks("measures.md", "yaml")[0], *blocks("references.md", "yaml")]
    study.write_text("".join([text.replace("[2, 8]", "[2]"), *sections]))
    Path("mine/table2.csv").write_text(blocks("references.md", "csv")[0])
    done = cli("run", "--config-dir", "mine", "experiment=mine", *BRIEFLY[:3], "out=out")
    assert done.status == 0 and "Cox model" in done.out and "boosted" in done.out
    assert pd.read_csv("out/mine/published.csv")["published"].tolist() == [0.14]
    assert pd.read_csv("out/claims.csv")["of"].tolist() == [2]


@pytest.mark.parametrize(
    ("page", "block", "method"),
    [("steps", 0, "interim"), pytest.param("measures", 1, "r_cox", marks=needs_r)],
)
def test_the_pages_methods_run_in_the_tutorials_study(cli, page, block, method):
    cli("new", "mine")
    study = Path("mine/experiment/mine.yaml")
    text = study.read_text().replace("[ise]", "[ise, rejects]" if block == 0 else "[ise]")
    study.write_text(text + blocks(f"{page}.md", "yaml")[block])
    assert cli("run", "--config-dir", "mine", "experiment=mine", *BRIEFLY, "out=out").status == 0
    found = pd.read_csv("out/mine/summary.csv")
    assert method in set(found["method"]) and not found["failed"].any()


@needs_r
@pytest.mark.needs_setup
def test_a_method_goes_from_a_paper_to_a_manuscript(cli):
    page = "add-your-method.md"
    new, new_in_r, _, plan, run, status, archive = commands(page)
    assert [cli(*new).status, cli(*new_in_r).status] == [0, 0]
    shutil.copy("mine_r/my_method.R", "mine")
    study, for_the_referee = map(OmegaConf.create, blocks(page, "yaml"))
    for config in (study, OmegaConf.merge(study, for_the_referee)):
        Path("mine/experiment/mine.yaml").write_text(
            f"# @package _global_\n{OmegaConf.to_yaml(config)}"
        )
        assert "my_r_method" in cli(*plan, "trials=3").out
        assert cli(*run, "trials=3", "jobs=1").status == 0
    assert "27 of 27 trials done, 0 missing, 0 failed" in cli(*status).out
    assert cli(*archive).status == 0
    Path("paper.tex").write_text(*blocks(page, "latex"))
    for _ in range(2):  # the second time, the references are known
        log = subprocess.run(
            ["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True
        ).stdout
    assert "Narrow kernel is Beran's estimator" in Path("out/mine/methods.tex").read_text()
    assert b"(2 pages" in log and b"Overfull" not in log and b"Warning" not in log
