"""One experiment's stored trials, summarised a setting at a time so that memory stays flat."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis import signed_rank
from ltrcsim.errors import InputError
from ltrcsim.store.chunks import Records, Store
from ltrcsim.store.derived_records import all_records
from ltrcsim.store.manifest import EARLIER, Manifest, experiment_folders, read_manifest
from ltrcsim.store.migration import upgraded
from ltrcsim.store.precision import by_trial, excess_error, trials_wanted
from ltrcsim.store.stale import Stale, find_stale
from ltrcsim.study.comparable import our_name
from ltrcsim.study.estimands.estimand import DIVERGED, Estimand, estimands_of, performance_in
from ltrcsim.study.estimands.measures import trials_behind
from ltrcsim.study.setting import DATA, Setting, describe_values
from ltrcsim.support.words import counted, listing

SUMMARY_COLUMNS = ["method", "outcome", "mean", "mcse", "trials", "failed"]
SQUARED_ERROR = ".squared_error"  # follows an estimand's name, where an outcome's would stand
_WITH_A_VALUE = "trials with a value"


@dataclass
class Results:
    folder: Path
    manifest: Manifest
    stale: Stale = field(default_factory=Stale)

    @property
    def axes(self) -> list[str]:
        return list(self.manifest.grid)

    @cached_property
    def store(self) -> Store:
        return Store(self.folder.parents[1] if self.folder.parent.name == EARLIER else self.folder)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """`trials` counts those stored, and `failed` those of them that raised."""
        if self.manifest.analyses:
            return _covariate_use(self.manifest.analyses["trees"])
        of_methods = self._statistics[self._statistics["method"] != DATA]
        return of_methods[[*self.axes, *SUMMARY_COLUMNS]].reset_index(drop=True)

    @cached_property
    def trials_with_a_value(self) -> pd.Series:
        """For each row of `summary`, the trials behind its mean."""
        of_methods = self._statistics[self._statistics["method"] != DATA]
        return of_methods[_WITH_A_VALUE].reset_index(drop=True)

    @cached_property
    def is_left_empty(self) -> pd.Series:
        """For each row of `summary`, whether even the fits that worked gave no such outcome."""
        summary = self.summary
        by_pair = [summary["method"], summary["outcome"]]
        has_none = self.trials_with_a_value == 0
        worked = summary["failed"] < summary["trials"]
        never_has = has_none.groupby(by_pair).transform("all")
        ever_worked = worked.groupby(by_pair).transform("any")
        return has_none & (worked | (never_has & ever_worked))

    @cached_property
    def stored_trials(self) -> dict[tuple[Any, ...], int]:
        """By a setting's values and a method."""
        counts: dict[tuple[Any, ...], int] = {}
        for *key, trials in self.summary[[*self.axes, "method", "trials"]].itertuples(index=False):
            counts[tuple(key)] = max(trials, counts.get(tuple(key), 0))
        return counts

    @cached_property
    def diverged_fits(self) -> dict[tuple[Any, ...], int]:
        """By a setting's values and a method, the fits that warned that they had not converged."""
        rows = self.fits[[*self.axes, "method", "kinds of warning"]].itertuples(index=False)
        return {tuple(key): kinds.get("ConvergenceWarning", 0) for *key, kinds in rows}

    @cached_property
    def data_rates(self) -> pd.DataFrame:
        """The censoring and truncation that each setting really had."""
        facts = self._statistics[self._statistics["method"] == DATA]
        return facts[[*self.axes, *SUMMARY_COLUMNS[1:]]].reset_index(drop=True)

    def traits(self, outcome: str) -> dict[str, Any]:
        """An outcome's kind and which way is better. Its several values share them."""
        declared = self.manifest.outcomes
        return declared.get(outcome) or declared.get(outcome.partition(".")[0], {})

    @cached_property
    def rate_outcomes(self) -> set[str]:
        return {
            name
            for name in self.summary["outcome"].unique()
            if self.traits(name).get("kind") == "rate"
        }

    @cached_property
    def fits(self) -> pd.DataFrame:
        """By setting and method: the trials, how many failed or warned, and a fit's mean time."""
        rows = []
        for setting in self.manifest.settings:
            fitted = (r for r in self.records(setting) if r.outcome not in setting.derived)
            of_methods = (records for records in fitted if records.method != DATA)
            for method, group in itertools.groupby(of_methods, lambda records: records.method):
                own = list(group)
                failed = {trial for records in own for trial in records.errors}
                said = {trial: text for records in own for trial, text in records.warnings.items()}
                kinds = Counter(
                    kind
                    for text in said.values()
                    for kind in {line.partition(":")[0] for line in text.split("\n")}
                )
                counts = max(len(records.trial) for records in own), len(failed), len(said)
                seconds = mean_and_error(own[0].seconds.astype(float))[0]
                rows.append(
                    [*setting.values.values(), method, *counts, seconds, dict(kinds.most_common())]
                )
        columns = ["method", "trials", "failed", "fits_warned", "fit_seconds", "kinds of warning"]
        return pd.DataFrame(rows, columns=[*self.axes, *columns])

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Holm's adjustment is over the pairs of one setting and outcome."""
        rows = [
            {**setting.values, "outcome": outcome, **test}
            for setting in self.manifest.settings
            for outcome, values in self.values(setting).items()
            for test in signed_rank.compare_methods(values)
        ]
        rows += self._tests_across_settings()
        return pd.DataFrame(rows, columns=[*self.axes, "outcome", *signed_rank.COLUMNS])

    def _tests_across_settings(self) -> Iterator[dict[str, Any]]:
        """Compare a method with itself in the other settings that have the same data.

        `other` then names the method with the values of its axes there.
        """
        sharing: dict[str, list[Setting]] = {}
        for setting in (setting for setting in self.manifest.settings if setting.data_key):
            sharing.setdefault(setting.data_key, []).append(setting)
        for settings in (group for group in sharing.values() if len(group) > 1):
            values = [self.values(setting) for setting in settings]
            axes = [axis for axis in self.axes if len({s.values[axis] for s in settings}) > 1]
            for outcome, method in (
                (o, m) for o, by_method in values[0].items() for m in by_method
            ):
                # A method that ignores these axes has one key, and nothing to be compared with.
                keys = [
                    tuple(m.key for m in s.measurements if m.method == method) for s in settings
                ]
                size = min(len(found.get(outcome, {}).get(method, ())) for found in values)
                own = {
                    k: values[k][outcome][method][:size]
                    for k in sorted(set(map(keys.index, keys)))
                    if method in values[k].get(outcome, {})
                }
                for test in signed_rank.compare_methods(own):
                    there = describe_values(
                        {axis: settings[test["other"]].values[axis] for axis in axes}
                    )
                    names = {"outcome": outcome, "method": method, "other": f"{method} ({there})"}
                    yield settings[test["method"]].values | test | names

    @cached_property
    def notices(self) -> list[str]:
        """The caveats, how to renew what is stale, and how much failed in the whole experiment."""
        notices = self.stale.notices + self.shortfalls(self.manifest.settings)
        if failed := int(self.summary["failed"].sum()):
            notices.append(f"Left out: {counted(failed, 'record')} of failed trials.")
        return notices

    def caveats(self, settings: Iterable[Setting] | None = None) -> list[str]:
        """What a reader must know of a table or figure of these settings, by default all."""
        return self.stale.sentences + self.shortfalls(settings or self.manifest.settings)

    def shortfalls(self, settings: Iterable[Setting]) -> list[str]:
        stored = int(self.summary["trials"].sum())
        wanted = int(self._statistics["trials wanted"][self._statistics["method"] != DATA].sum())
        if stored < wanted:
            return [f"Unfinished run: {stored:,} of {wanted:,} records are stored."]
        short = sum(setting.key in self._imprecise_settings for setting in settings)
        if not short:
            return []
        more = ", or the population" if self.manifest.settings[0].found_truths else ""
        return [f"target_mcse is not met in {counted(short, 'setting')}: raise trials{more}."]

    @cached_property
    def _imprecise_settings(self) -> set[str]:
        settings = self.manifest.settings if self.manifest.target_mcse else []
        return {s.key for s in settings if excess_error(self.manifest, s, self.records(s)) > 1}

    @cached_property
    def setting_at(self) -> dict[tuple[Any, ...], Setting]:
        """By its values."""
        return {tuple(setting.values.values()): setting for setting in self.manifest.settings}

    @property
    def warning_notices(self) -> list[str]:
        if not (warned := int(self.fits["fits_warned"].sum())):
            return []
        kinds = sum(map(Counter, self.fits["kinds of warning"]), Counter[str]()).most_common()
        total, each = int(self.fits["trials"].sum()), listing(f"{kind} {n:,}" for kind, n in kinds)
        notices = [
            f"{warned:,} of {total:,} fits gave warnings ({each}), and are counted in the means."
        ]
        estimands = self.manifest.settings[0].estimands
        for name, spec in estimands.items() if "ConvergenceWarning" in dict(kinds) else ():
            notices.append(
                f"The measures of {name} leave out the fits that diverged."
                if spec.get("diverged") == "missing"
                else f"To leave out the fits that diverged, add +estimands.{name}.diverged=missing."
            )
        return notices

    def trials_wanted(self, setting: Setting) -> int:
        stored = self.store.read(setting) if self.manifest.target_mcse else {}
        return trials_wanted(self.manifest, setting, stored)

    def records(self, setting: Setting) -> list[Records]:
        stored = self.store.read(setting)
        trials = trials_wanted(self.manifest, setting, stored)
        return [r for r in all_records(setting, stored, trials) if not r.is_empty]

    def values(self, setting: Setting) -> dict[str, dict[str, np.ndarray]]:
        """By outcome and method, a value for each trial: NaN if it is missing or failed."""
        values = by_trial(self.records(setting), self.trials_wanted(setting))
        return {outcome: own for outcome, own in values.items() if outcome != DIVERGED}

    @cached_property
    def performance(self) -> pd.DataFrame:
        """Each estimand's measures. `trials` counts the estimates behind one."""
        rows = []
        shows_truths = "truth" in self.manifest.reference.get("values", {}).get("measure", ())
        for setting in (setting for setting in self.manifest.settings if setting.estimands):
            values = by_trial(self.records(setting))
            stored = max(
                len(column) for by_method in values.values() for column in by_method.values()
            )
            for estimand, method, found in performance_in(setting, values):
                names = *setting.values.values(), method, estimand
                if shows_truths:
                    own = Estimand(setting, estimand)
                    rows.append((*names, "truth", own.truth, own.truth_error, stored))
                for measure, pair in found.items():
                    rows.append((*names, measure, *pair, trials_behind(measure, found, stored)))
        columns = [*self.axes, "method", "estimand", "measure", "value", "mcse", "trials"]
        return pd.DataFrame(rows, columns=columns) if rows else pd.DataFrame()

    def estimates(self) -> pd.DataFrame:
        """A row for each trial, method and estimand."""
        frames = []
        for setting in self.manifest.settings:
            values = by_trial(records := self.records(setting))
            trial = np.unique(np.concatenate([r.trial for r in records]))
            for estimand in estimands_of(setting):
                by_method, truth = estimand.against_truth(values)
                for method, own in by_method.items():
                    names = {"trial": trial, "method": method, "estimand": estimand.name}
                    frames.append(
                        pd.DataFrame(setting.values | names | own._asdict() | {"truth": truth})
                    )
        return pd.concat(frames) if frames else pd.DataFrame(columns=["trial"])

    def whole_outcome(self, outcome: str) -> str:
        """The outcome that a value belongs to, as `selected` is that of `selected.true`."""
        return outcome if outcome in self.manifest.outcomes else outcome.partition(".")[0]

    def kind_of(self, outcome: str) -> str:
        """The name of its class, if that is one of ours."""
        settings = self.manifest.settings
        return our_name(settings[0].outcomes.get(self.whole_outcome(outcome))) if settings else ""

    def describes_a_search(self, outcome: str) -> bool:
        """Whether it only records the parameters that were chosen, and so ranks no methods."""
        return self.kind_of(outcome) == "Chosen"

    @cached_property
    def plain_outcomes(self) -> list[str]:
        """Those that are not only the raw material of an estimand."""
        raw = {
            name
            for name, spec in self.manifest.settings[0].estimands.items()
            if "outcome" not in spec
        }
        return [
            name
            for name in self.summary["outcome"].unique()
            if name not in raw and name.rpartition(".")[0] not in raw
        ]

    @cached_property
    def _statistics(self) -> pd.DataFrame:
        rows = [
            {**setting.values, **_describe(records), "trials wanted": wanted}
            for setting in self.manifest.settings
            for wanted in [self.trials_wanted(setting)]
            for records in self.records(setting)
        ]
        return pd.DataFrame(
            rows, columns=[*self.axes, *SUMMARY_COLUMNS, _WITH_A_VALUE, "trials wanted"]
        )


def open_results(out: Path) -> dict[str, Results]:
    """Every experiment under `out` by name, in the order of their `layout.order`."""
    found: dict[str, Results] = {}
    for folder in experiment_folders(out):
        manifest = upgraded(read_manifest(folder))
        if twin := found.get(manifest.name):
            raise InputError(
                f"{twin.folder} and {folder} both hold {manifest.name}. Move one away."
            )
        found[manifest.name] = Results(
            folder.with_suffix("") if folder.is_file() else folder, manifest
        )
    stale = find_stale({r.store.folder.parent: r.manifest for r in found.values()})
    for name, results in found.items():
        results.stale = stale[name]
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
    return dict(zip(SUMMARY_COLUMNS, summary, strict=True)) | {_WITH_A_VALUE: len(known)}
