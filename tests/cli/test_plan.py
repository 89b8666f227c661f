"""plan, on methods whose cost is known. They charge it to a clock of the test's, and never wait."""

import os
import re
import shlex
import time

import pytest
from helpers import cohort
from with_r import needs_r

from ltrcsim.cli.arguments import parse
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.methods import R
from ltrcsim.study.r.process import close_processes
from ltrcsim.study.usage import cpu_seconds

UNITS = {"s": 1, "min": 60, "h": 3600}


@pytest.fixture
def plan(cli, plug_ins, tmp_path, monkeypatch):
    def charged():
        return float(os.environ.get("CHARGED", 0))

    monkeypatch.setenv("CHARGED", "0")  # so that it is removed afterwards
    monkeypatch.setattr(time, "process_time", charged)
    monkeypatch.setattr(time, "perf_counter", charged)

    def run(*words):
        monkeypatch.delenv("CHARGED", raising=False)
        (plug_ins / "fits.log").write_text("")
        shared = ["--config-dir", plug_ins, "experiment=toy", f"out={tmp_path / 'out'}"]
        status, out, err = cli("plan", *shared, *words)
        assert status == 0, err
        return out

    return run


def method(name, seconds, power=0):
    return f"+methods.{name}={{_target_:costly.Charges,seconds:{seconds},power:{power}}}"


def seconds_of(name, printed):
    number, unit = re.search(rf"^{name} +([\d.,]+) (\w+)", printed, re.M).groups()
    return float(number.replace(",", "")) * UNITS[unit]


def test_each_method_has_its_own_time_and_nothing_is_written(plan, tmp_path):
    printed = plan("trials=1000", method("quick", 0.01), method("slow", 1))
    assert "2,000 trials in 2 settings" in printed
    assert seconds_of("quick", printed) == pytest.approx(20, rel=0.1)
    assert seconds_of("slow", printed) == pytest.approx(2000, rel=0.1)
    assert not (tmp_path / "out").exists()


def test_a_few_fits_tell_the_cost_of_a_large_grid(plan, plug_ins):
    sizes, trees = list(range(5, 205, 10)), list(range(1, 100, 5))
    grid = [f"grid.n={sizes}", f"+grid.trees={trees}"]
    methods = [method("square", 0.001, 2), method("forest", "${setting.trees}"), "~methods.mean"]
    printed = plan("trials=100", *grid, *methods)
    square = 100 * len(trees) * sum(0.001 * n**2 for n in sizes)
    assert seconds_of("square", printed) == pytest.approx(square, rel=0.2)
    assert seconds_of("forest", printed) == pytest.approx(100 * len(sizes) * sum(trees), rel=0.2)
    assert len((plug_ins / "fits.log").read_text().split()) < 30


def test_only_what_is_left_is_counted(plan, toy):
    toy("trials=10", method("old", 1))
    printed = plan("trials=15", method("old", 1), method("new", 1))
    assert seconds_of("old", printed) == pytest.approx(10, rel=0.1)
    assert seconds_of("new", printed) == pytest.approx(30, rel=0.1)
    assert plan("trials=10", method("old", 1)).startswith("No trial is left")


def test_a_target_mcse_gives_bounds(plan):
    printed = plan("trials=1000", "target_mcse={estimate:0.1}")
    assert "2,000 trials in" in printed and "as few as 200 trials" in printed


@pytest.mark.parametrize(
    ("words", "cpus"),
    [([], 1), (["shards=6", "shard=2", "jobs=3"], 3), (["cluster.partition=a b"], 2)],
)
def test_the_command_asks_for_enough_time(plan, words, cpus):
    printed = plan("trials=1000", method("slow", 9), *words)
    options = parse(shlex.split(printed.splitlines()[-1])[3:])
    request = load_request(options.overrides, options.config_dir)
    needed = 2 * 1000 * 9 / request.shards / cpus / 60
    assert needed < request.cluster["timeout_min"] < 3 * needed
    assert request.cluster["cpus_per_task"] == cpus and request.shard is None
    assert request.shards == 6 if "shards=6" in words else request.shards > 6
    assert request.experiments["toy"].methods.slow.seconds == 9


def test_it_asks_for_no_more_shards_than_can_be_balanced(plan):
    words = ["trials=3", "grid.n=[5,500]", method("slow", 100, 1)]
    advice = plan(*words)
    assert "Ask for 3 shards" in advice and "Each shard first takes" in advice
    assert "Fewer shards" in plan(*words, "shards=6")


def test_the_disk_is_about_what_a_run_writes(plan, toy, tmp_path):
    kilobytes = float(re.search(r"Disk: ([\d.]+) kB", plan("trials=2000"))[1])
    toy("trials=2000")
    written = sum(path.stat().st_size for path in tmp_path.glob("out/**/*") if path.is_file())
    assert 0.5 < 1000 * kilobytes / written < 2


def test_a_method_that_always_fails_is_named(plan):
    assert "mean failed in every trial tried. RuntimeError" in plan("methods.mean.fails_above=0")


@needs_r
def test_the_time_that_r_spends_is_counted(monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: 0)
    busy = R("end <- proc.time()[1] + 0.3; while (proc.time()[1] < end) {}; list(a = 1)")
    try:
        busy.versions()
        before = cpu_seconds()
        busy.fit(*cohort())
        assert cpu_seconds() - before >= 0.29
    finally:
        close_processes()
