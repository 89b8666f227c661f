"""Whether a run reproduces the paper's numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

import pandas as pd

from ltrcsim._words import counted, listing
from ltrcsim.analysis import published
from ltrcsim.analysis.results import Results
from ltrcsim.study.setting import describe_values

CLOSE_Z, LARGEST_Z, PERCENT_CLOSE = 3.0, 4.5, 98
FEWEST_TRIALS = 100  # below this the test has little power, and z is far from normal


class Ruling(Enum):
    PASS = "PASS"
    FAIL = "FAIL"
    UNDECIDED = "TOO SMALL TO JUDGE"


@dataclass
class Verdict:
    z: list[float] = field(default_factory=list)
    cox_agrees: list[bool] = field(default_factory=list)
    too_small: int = 0
    findings: list[str] = field(default_factory=list)  # a line for each experiment
    gaps: list[str] = field(default_factory=list)  # why the run is partial
    misses: list[str] = field(default_factory=list)

    @property
    def ruling(self) -> Ruling:
        if not all(self.cox_agrees) or (self.z and not rates_agree(self.z)):
            return Ruling.FAIL
        judged = self.z or (self.cox_agrees and not self.too_small)
        return Ruling.PASS if judged else Ruling.UNDECIDED

    @property
    def headline(self) -> str:
        facts = [_tally(self.z)] if self.z else []
        if self.too_small:
            facts.append(f"{counted(self.too_small, 'cell')} with under {FEWEST_TRIALS} trials")
        if self.cox_agrees:
            facts.append(f"{sum(self.cox_agrees)} of {len(self.cox_agrees)} Cox values agree")
        partial = " (partial run)" if self.gaps else ""
        return f"{self.ruling.value}{partial}: {'; '.join(facts) or 'no cell is in the paper'}."

    @property
    def details(self) -> list[str]:
        rule = (
            f"To pass, {PERCENT_CLOSE}% of cells need |z| <= {CLOSE_Z:g}, none may exceed "
            f"{LARGEST_Z:g}, and every Cox value must agree to the digits printed."
        )
        return [*self.findings, *self.gaps, *self.misses, rule]


def rates_agree(z: list[float]) -> bool:
    close = sum(abs(value) <= CLOSE_Z for value in z)
    return 100 * close >= PERCENT_CLOSE * len(z) and max(map(abs, z)) <= LARGEST_Z


def judge(study: Mapping[str, Results]) -> Verdict | None:
    """None if the paper has no numbers for any of these experiments."""
    comparable = (*published.RECOVERY_EXPERIMENTS, published.APPLICATIONS)
    if not any(name in study for name in comparable):
        return None
    verdict = Verdict()
    for name in published.RECOVERY_EXPERIMENTS:
        if name in study:
            _add_rates(verdict, study[name])
    if published.APPLICATIONS in study:
        _add_cox(verdict, study[published.APPLICATIONS])
    if absent := [name for name in comparable if name not in study]:
        verdict.findings.append(f"Not in this folder, and so not checked: {listing(absent)}.")
    return verdict


def _tally(z: list[float]) -> str:
    close, largest = sum(abs(value) <= CLOSE_Z for value in z), max(map(abs, z))
    return f"{close} of {len(z)} cells have |z| <= {CLOSE_Z:g}, and the largest is {largest:.2f}"


def _add_rates(verdict: Verdict, results: Results) -> None:
    name, cells = results.manifest.name, published.compare_rates(results)
    valid = cells["trials"] - cells["failed"]
    judged = cells[valid >= FEWEST_TRIALS]
    verdict.z += list(judged["z"])
    verdict.too_small += len(cells) - len(judged)
    if len(judged):
        verdict.findings.append(f"{name}: {_tally(list(judged['z']))}.")
    if len(judged) < (in_paper := len(published.published_rates(name))):
        verdict.gaps.append(
            f"{name}: only {len(judged)} of the paper's {in_paper} cells are judged."
        )
    if len(cells) and results.manifest.trials < published.PAPER_TRIALS:
        trials = counted(results.manifest.trials, "trial")
        verdict.gaps.append(f"{name}: {trials} a setting, where the paper had 1,000.")
    verdict.gaps += [f"{name}: {notice}" for notice in results.notices]
    worst_first = judged.sort_values("z", key=pd.Series.abs, ascending=False)
    for cell in worst_first[worst_first["z"].abs() > CLOSE_Z].to_dict("records"):
        where = describe_values({key: cell[key] for key in (*results.axes, "method", "outcome")})
        rates = f"ours {cell['mean']:.1%}, paper {cell['published']:.1%}, z = {cell['z']:.2f}"
        verdict.misses.append(f"{name} {where}: {rates}.")


def _add_cox(verdict: Verdict, results: Results) -> None:
    values = published.compare_cox(results)
    verdict.cox_agrees += list(values["agrees"])
    verdict.findings.append(
        f"applications: {values['agrees'].sum()} of {len(values)} coefficients and standard errors "
        "agree to the digits printed."
    )
    if len(values) < (in_paper := len(published.published_cox())):
        verdict.gaps.append(f"applications: only {len(values)} of the paper's {in_paper} values.")
    for miss in values[~values["agrees"].astype(bool)].itertuples():
        verdict.misses.append(
            f"{miss.table} {miss.term} {miss.quantity}: "
            f"ours {miss.ours:.7g}, paper {miss.published}."
        )
