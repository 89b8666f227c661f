"""Every trial has one shard, and the shards cost about the same."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import summary

from ltrcsim.runner.shards import divide, divide_by_cost, needs_timings
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.setting import Setting

SMALL = {"n": [100, 1000], "trees": [1, 100], "law": ["a", "b", "c"]}
LARGE = {"law": list("abcdefgh"), "n": [50 * 2**k for k in range(8)], "trees": list(range(1, 41))}


def manifest_of(grid, trials):
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    settings = [Setting(str(point), point, {"n": point["n"]}, {}, {}, []) for point in points]
    return Manifest("mine", "", 1, {}, {}, trials, grid, settings=settings)


def cost(setting):
    """Far from what n would suggest."""
    values = setting.values
    return values["n"] ** 2 * values["trees"] * (5 if values["law"] == "b" else 1)


def slowest_over_mean(manifest, division, shards):
    load = np.zeros(shards)
    for setting in manifest.settings:
        shares = division[setting.key]
        assert sorted(itertools.chain(*shares.values())) == list(range(manifest.trials))
        for shard, trials in shares.items():
            load[shard] += len(trials) * cost(setting)
    return load.max() / load.mean()


@pytest.mark.parametrize(
    ("grid", "trials", "shards"),
    [
        *((SMALL, 1000, shards) for shards in (1, 7, 50, 400)),
        (SMALL, 10, 4),
        (LARGE, 100, 64),
        (LARGE, 3, 16),
        (LARGE, 1, 8),
    ],
)
def test_shards_are_balanced_whatever_drives_the_cost(grid, trials, shards):
    manifest = manifest_of(grid, trials)
    assert slowest_over_mean(manifest, divide(manifest, shards), shards) < 1.3


def test_the_settings_that_share_a_word_are_spread_over_all_shards():
    manifest = manifest_of({"n": [100], "site": list("pqrstuvw"), "law": list("abcd")}, 3)
    division = divide(manifest, 8)
    shards = [k for s in manifest.settings if s.values["law"] == "b" for k in division[s.key]]
    assert np.bincount(shards).tolist() == [3] * 8


def test_timings_balance_what_the_grid_cannot():
    manifest = manifest_of({"n": [100, 140, 200], "trees": [1, 2], "law": ["a", "b"]}, 3)
    manifests = {Path("mine"): manifest}
    seconds = {(Path("mine"), setting.key): 3 * cost(setting) for setting in manifest.settings}
    assert needs_timings(manifests, 7) and not needs_timings(manifests, 3)
    (division,) = divide_by_cost(manifests, 7, seconds).values()
    assert slowest_over_mean(manifest, division, 7) < 1.05
    assert slowest_over_mean(manifest, divide(manifest, 7), 7) > 1.1


def test_a_large_grid_is_not_cut_into_a_file_for_each_shard():
    manifest = manifest_of(LARGE, 1000)
    assert sum(map(len, divide(manifest, 500).values())) < 500 * len(manifest.settings) / 3


def test_what_is_added_to_a_run_is_shared_equally(toy, tmp_path):
    toy("trials=9")
    assert [toy("trials=18", f"shard={k}", "shards=3")[1] for k in range(3)] == [6, 6, 6]
    more = ["trials=18", "+methods.other={_target_:toys.Mean}"]
    assert [toy(*more, f"shard={k}", "shards=3")[1] for k in range(3)] == [12, 12, 12]
    assert toy(*more)[1] == 0


def test_another_number_of_shards_does_the_rest_in_few_files(toy, tmp_path, monkeypatch):
    toy("trials=60", f"out={tmp_path / 'clean'}")
    assert toy("trials=60", "shard=1", "shards=3")[1] == 40
    monkeypatch.setattr("ltrcsim.store.chunks.Store.merge", lambda *_: None)
    assert sum(toy("trials=60", f"shard={k}", "shards=2", "chunk=99")[1] for k in (1, 0)) == 80
    assert len(list(tmp_path.glob("out/toy/chunks/*"))) <= 8
    assert toy("trials=60")[1] == 0
    assert summary(tmp_path / "out", "toy") == summary(tmp_path / "clean", "toy")


# The means have variances of 1/60 and 1/600, so these call for about 670 trials and 67.
PRECISE = ["grid.n=[5,50]", "trials=5000", "target_mcse={estimate:0.005}"]


def test_shards_share_a_target_mcse_though_each_runs_alone(cli, toy, tmp_path):
    _, alone = toy(*PRECISE, f"out={tmp_path / 'clean'}")
    fits = [toy(*PRECISE, f"shard={k}", "shards=4")[1] for k in (2, 0, 3, 1)]
    assert max(fits) < 1.3 * np.mean(fits) and sum(fits) < 1.4 * alone
    assert "0 missing" in cli("status", tmp_path / "out").out
    cli("report", tmp_path / "out", "--no-figures")
    assert summary(tmp_path / "out", "toy") == summary(tmp_path / "clean", "toy")


def test_the_last_shard_does_what_the_others_did_not_foresee(toy, tmp_path, monkeypatch):
    monkeypatch.setattr("ltrcsim.runner.tasks.trials_foreseen", lambda *given: given[3])
    fits = [toy(*PRECISE, f"shard={k}", "shards=4")[1] for k in (2, 0, 0, 3, 1)]
    assert fits[:4] == [50, 50, 0, 50] and fits[4] > 500
    assert toy(*PRECISE)[1] == 0
