"""One experiment's stored trials, summarised a setting at a time so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim._words import counted
from ltrcsim.analysis import signed_rank
from ltrcsim.errors import InputError
from ltrcsim.store.chunks import Records, Store
from ltrcsim.store.manifest import Manifest, experiment_folders, read_manifest
from ltrcsim.store.migration import upgraded
from ltrcsim.study.setting import DATA, Setting

SUMMARY_COLUMNS = ["method", "outcome", "mean", "mcse", "trials", "failed"]
BOX_COLUMNS = ["whisker_low", "q1", "median", "q3", "whisker_high"]


@dataclass
class Results:
    folder: Path
    manifest: Manifest

    @property
    def axes(self) -> list[str]:
        return list(self.manifest.grid)

    @cached_property
    def store(self) -> Store:
        return Store(self.folder)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """`trials` counts those stored, and `failed` those of them that raised."""
        if self.manifest.analyses:
            return _covariate_use(self.manifest.analyses["trees"])
        of_methods = self._statistics[self._statistics["method"] != DATA]
        return of_methods[[*self.axes, *SUMMARY_COLUMNS]].reset_index(drop=True)

    @cached_property
    def data_rates(self) -> pd.DataFrame:
        """The censoring and truncation that each setting really had."""
        facts = self._statistics[self._statistics["method"] == DATA]
        return facts[[*self.axes, *SUMMARY_COLUMNS[1:]]].reset_index(drop=True)

    @cached_property
    def rate_outcomes(self) -> set[str]:
        """The outcomes that are only ever 0 or 1."""
        binary = self._statistics.groupby("outcome")["binary"].all()
        return set(binary.index[binary])

    @cached_property
    def boxes(self) -> pd.DataFrame:
        rows = self._statistics
        drawn = (rows["method"] != DATA) & ~rows["outcome"].isin(self.rate_outcomes)
        return rows.loc[drawn, [*self.axes, "method", "outcome", *BOX_COLUMNS]]

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Holm's adjustment is over the pairs of one setting and outcome."""
        rows = [
            {**setting.values, "outcome": outcome, **test}
            for setting in self.manifest.settings
            for outcome, values in self.values(setting).items()
            for test in signed_rank.compare_methods(values)
        ]
        return pd.DataFrame(rows, columns=[*self.axes, "outcome", *signed_rank.COLUMNS])

    @property
    def notices(self) -> list[str]:
        """What a reader of any table or figure of this experiment must know."""
        stored, failed = (int(self.summary[column].sum()) for column in ("trials", "failed"))
        wanted, notices = len(self.summary) * self.manifest.trials, []
        if stored < wanted:
            notices.append(f"Unfinished run: {stored:,} of {wanted:,} records are stored.")
        if failed:
            notices.append(f"Left out: {counted(failed, 'record')} of failed trials.")
        return notices

    def records(self, setting: Setting) -> list[Records]:
        return list(self.store.current(setting, self.manifest.trials).values())

    def values(self, setting: Setting) -> dict[str, dict[str, np.ndarray]]:
        """By outcome and method, a value for each trial: NaN if it is missing or failed."""
        values: dict[str, dict[str, np.ndarray]] = {}
        for records in self.records(setting):
            if records.method != DATA:
                column = np.full(self.manifest.trials, np.nan)
                column[records.trial] = records.value
                values.setdefault(records.outcome, {})[records.method] = column
        return values

    def trial_frames(self) -> Iterator[pd.DataFrame]:
        for setting in self.manifest.settings:
            for method, outcome, trial, value, errors in self.records(setting):
                if method != DATA:
                    labels = {"trial": trial, "method": method, "outcome": outcome}
                    error = pd.Series(errors, dtype=object).reindex(trial).to_numpy()
                    yield pd.DataFrame({**setting.values, **labels, "value": value, "error": error})

    @cached_property
    def _statistics(self) -> pd.DataFrame:
        rows = [
            {**setting.values, **_describe(records)}
            for setting in self.manifest.settings
            for records in self.records(setting)
        ]
        return pd.DataFrame(rows, columns=[*self.axes, *SUMMARY_COLUMNS, "binary", *BOX_COLUMNS])


def open_results(out: Path) -> dict[str, Results]:
    """Every experiment under `out` by name, in the order of their `layout.order`."""
    found: dict[str, Results] = {}
    for folder in experiment_folders(out):
        manifest = upgraded(read_manifest(folder))
        if twin := found.get(manifest.name):
            raise InputError(
                f"{twin.folder} and {folder} both hold {manifest.name}. Move one away."
            )
        found[manifest.name] = Results(folder, manifest)
    return dict(
        sorted(found.items(), key=lambda item: item[1].manifest.layout.get("order", np.inf))
    )


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """The mean of the values that are not NaN, and its Monte Carlo standard error."""
    known = values[~np.isnan(values)]
    mean = known.mean() if len(known) else np.nan
    return mean, known.std(ddof=1) / np.sqrt(len(known)) if len(known) > 1 else np.nan


def _covariate_use(trees: list[dict[str, Any]]) -> pd.DataFrame:
    """For each real-data tree, the share of its fits that split on each covariate."""
    rows = []
    for tree in trees:
        for name in (covariate["name"] for covariate in tree["model"]["model"]["covariates"]):
            used = [any(split["covariate"] == name for split in fit) for fit in tree["fits"]]
            share = mean_and_error(np.array(used, float))
            rows.append((tree["cohort"], tree["method"], f"uses_{name}", *share, len(used), 0))
    return pd.DataFrame(rows, columns=["cohort", *SUMMARY_COLUMNS])


def _describe(records: Records) -> dict[str, Any]:
    known = records.value[~np.isnan(records.value)]
    counts = len(records.trial), len(records.errors)
    summary = (records.method, records.outcome, *mean_and_error(known), *counts)
    return {
        **dict(zip(SUMMARY_COLUMNS, summary, strict=True)),
        **(dict(zip(BOX_COLUMNS, _box(known), strict=True)) if len(known) else {}),
        "binary": bool(((known == 0) | (known == 1)).all()),
    }


def _box(values: np.ndarray) -> tuple[float, ...]:
    """Tukey's whiskers reach the furthest values within 1.5 interquartile ranges of the box."""
    q1, median, q3 = np.quantile(values, [0.25, 0.5, 0.75])
    near = values[(values >= q1 - 1.5 * (q3 - q1)) & (values <= q3 + 1.5 * (q3 - q1))]
    return near.min(initial=q1), q1, median, q3, near.max(initial=q3)
