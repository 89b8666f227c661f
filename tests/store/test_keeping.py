import json
import shutil

from handing_over import FILES

USED = {"own_code.py", "shifts.py", "method/mean.yaml", "experiment/first.yaml"}


def kept(project):
    (folder,) = project.out.glob("first/sources/*/my project/mine")
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_run_keeps_its_command_and_only_the_files_that_it_used(project):
    project.run("first", "trials=2")
    assert kept(project) == {name: FILES[name] for name in USED}
    (record,) = project.out.glob("first/sources/*.json")
    assert json.loads(record.read_text())["origin"]["command"][1:] == [
        "experiment=first",
        "trials=2",
    ]


def test_a_module_of_a_computed_name_is_kept_and_data_are_not(project):
    project.write("late.py", "from pathlib import Path\nCOHORT = Path(__file__).parent\n")
    reading = "(__import__('la' + 'te').COHORT / 'cohort.csv').read_text()\n    return"
    project.edit("own_code.py", "return", reading)
    project.run("first")
    project.run("first", "recheck=false")  # it runs no trial
    assert set(kept(project)) == {*USED, "late.py"}
    project.edit("cohort.csv", "61", "16")
    assert "the data file cohort.csv has changed" in project.status()
    project.obey(project.status())
    assert "tale" not in project.status()


def test_equal_runs_have_equal_manifests(project):
    project.run("first", "trials=2", "seed=3")
    manifest = (project.out / "first/manifest.json").read_bytes()
    shutil.rmtree(project.out)
    project.move("elsewhere")
    project.edit("shifts.py", "\n", "  # why\n")
    project.run("first", "seed=3", "trials=2", "shard=1", "shards=2")
    assert (project.out / "first/manifest.json").read_bytes() == manifest
