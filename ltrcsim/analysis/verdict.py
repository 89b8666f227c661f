"""Whether a run reproduces the published values of its experiments."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

import pandas as pd

from ltrcsim.analysis import published
from ltrcsim.analysis.agreement import FALSE_ALARM, Agreement, agreement
from ltrcsim.analysis.results import Results
from ltrcsim.study.setting import describe_values
from ltrcsim.support.words import counted, listing

CLOSE_Z = 3.0  # any cell past this is listed
FEWEST_TRIALS = 100  # below this the test has little power, and z is far from normal


class Ruling(Enum):
    """From the worst to the best."""

    FAIL = "FAIL"
    OTHER_DESIGN = "NO VERDICT"
    UNDECIDED = "TOO SMALL TO JUDGE"
    PASS = "PASS"


@dataclass
class Verdict:
    """The verdict on one source, such as a paper, over all its experiments in a folder."""

    source: str
    cells: list[pd.DataFrame] = field(default_factory=list)  # those judged, by experiment
    exact: list[bool] = field(default_factory=list)  # whether each value of an analysis agrees
    noun: str = "values"  # what those values are called
    too_small: int = 0
    far_but_not_judged: int = 0
    other_designs: list[str] = field(default_factory=list)
    other_methods: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)  # a line for each experiment
    gaps: list[str] = field(default_factory=list)  # why the run is partial
    misses: list[str] = field(default_factory=list)

    @property
    def z(self) -> list[float]:
        return [z for cells in self.cells for z in cells["z"]]

    @cached_property
    def agreement(self) -> Agreement:
        return agreement(pd.concat(self.cells, ignore_index=True))

    @property
    def ruling(self) -> Ruling:
        if not all(self.exact) or (self.z and not self.agreement.holds):
            return Ruling.FAIL
        if self.other_designs:
            return Ruling.OTHER_DESIGN
        judged = self.z or (self.exact and not self.too_small)
        return Ruling.PASS if judged else Ruling.UNDECIDED

    @property
    def facts(self) -> list[str]:
        facts = [*self.other_designs, _tally(self.z)] if self.z else [*self.other_designs]
        if self.z and len(shifted := self.agreement.failing_shifts):
            facts.append(f"shifted across the settings: {listing(shifted.index)}")
        if self.too_small:
            facts.append(f"{counted(self.too_small, 'cell')} with under {FEWEST_TRIALS} trials")
        if self.far_but_not_judged:
            cells = counted(self.far_but_not_judged, "more cell")
            facts.append(f"beyond {CLOSE_Z:g} standard errors, but not judged: {cells}")
        if self.exact:
            facts.append(f"{sum(self.exact)} of {len(self.exact)} {self.noun} agree")
        if self.other_methods:
            facts.append(f"the methods differ from the published: {listing(self.other_methods)}")
        return facts or ["no cell of this run was published"]

    @property
    def headline(self) -> str:
        partial = " (partial run)" if self.gaps else ""
        return f"{self.ruling.value}{partial}: {'; '.join(self.facts)}."

    @property
    def details(self) -> list[str]:
        lines = [f"Compared with: {self.source}.", *self.findings, *self.gaps]
        lines += [*(self._far_cells() if self.z else ()), *self.misses]
        if self.z or self.too_small:
            lines.append(
                "A cell is one method's result in one setting, and z is its gap from the published "
                "value in standard errors. A chance is that of so large a gap anywhere in a "
                "correct table of this size. The run fails if any cell, or any shift of one "
                f"method's outcome across the settings, has a chance under {FALSE_ALARM / 2:.1%}."
            )
        if self.exact:
            lines.append(f"To pass, all {self.noun} must agree to the digits printed.")
        return lines

    def _far_cells(self) -> Iterator[str]:
        """Each cell and each shift that is past CLOSE_Z or fails, the worst first."""
        cells = pd.concat(self.cells).assign(chance=self.agreement.cell_chances)
        shifts = self.agreement.shifts.reset_index()
        sizes = shifts["cells"].astype(str)
        shifts["text"] = shifts["series"] + ": its " + sizes + " cells share a shift"
        for table in (cells, shifts):
            far = table[(table["z"].abs() > CLOSE_Z) | (table["chance"] < FALSE_ALARM / 2)]
            for row in far.sort_values("z", key=pd.Series.abs, ascending=False).itertuples():
                chance = "under 0.01%" if row.chance < 1e-4 else f"{100 * row.chance:.3g}%"
                yield f"{row.text}, z = {row.z:.2f}, chance {chance}."


def judge(study: Mapping[str, Results]) -> list[Verdict]:
    """A verdict for each source of published values."""
    verdicts: dict[str, Verdict] = {}
    absent: dict[str, dict[str, None]] = {}
    for name, results in study.items():
        reference = results.manifest.reference
        if "values" not in reference and not reference.get("other_design"):
            continue
        source = reference["source"]
        verdict = verdicts.setdefault(source, Verdict(source))
        if differences := reference.get("other_design"):
            keys = listing(f"{key} ({change})" for key, change in differences.items())
            verdict.other_designs.append(f"{name} differs from the published design in {keys}")
            continue
        verdict.other_methods += [
            c for c in changed_methods(results) if c not in verdict.other_methods
        ]
        (_add_cells if results.manifest.settings else _add_exact)(verdict, results)
        verdict.findings += [f"{name}: {note}" for note in reference.get("notes", [])]
        others = (other for other in reference.get("together_with", []) if other not in study)
        absent.setdefault(source, {}).update(dict.fromkeys(others))
    for source, names in absent.items():
        if names:
            line = f"Not in this folder, and so not checked: {listing(names)}."
            verdicts[source].findings.append(line)
    return list(verdicts.values())


def changed_methods(results: Results) -> list[str]:
    changes = results.manifest.reference.get("other_methods", {})
    return [f"{key} ({change})" for key, change in changes.items()]


def _tally(z: list[float]) -> str:
    close, largest = sum(abs(value) <= CLOSE_Z for value in z), max(map(abs, z))
    return (
        f"{close} of {len(z)} cells are within {CLOSE_Z:g} standard errors of the published "
        f"value, and the largest gap is {largest:.2f}"
    )


def _add_cells(verdict: Verdict, results: Results) -> None:
    name, reference = results.manifest.name, results.manifest.reference
    if (cells := published.compare_cells(results)).empty:
        verdict.gaps.append(f"{name}: the run has none of the published cells.")
        return
    if shown_only := int((~cells["judged"]).sum()):
        reason = reference.get("not_judged", "")
        close = f"Of all {len(cells)}, {(cells['z'].abs() <= CLOSE_Z).sum()} are within {CLOSE_Z:g}"
        line = f"{name}: {counted(shown_only, 'more cell')} shown, but not judged. "
        line += f"{close} standard errors. {reason}"
        verdict.findings.append(line.strip())
        verdict.far_but_not_judged += int((~cells["judged"] & (cells["z"].abs() > CLOSE_Z)).sum())
    cells = cells[cells["judged"]]
    judged = cells[(cells["trials"] - cells["failed"] >= FEWEST_TRIALS) & cells["z"].notna()]
    verdict.too_small += len(cells) - len(judged)
    if len(judged):
        verdict.cells.append(_described(results, judged))
        verdict.findings.append(f"{name}: {_tally(list(judged['z']))}.")
    in_paper = published.judged_values(results, published.published_values(results)).sum()
    if len(judged) < in_paper:
        line = f"{name}: only {len(judged)} of the paper's {in_paper} cells are judged."
        verdict.gaps.append(line)
    if len(cells) and (most := cells["trials"].max()) < (theirs := reference.get("trials", 0)):
        line = f"{name}: {counted(most, 'trial')} a setting, where the paper had {theirs:,}."
        verdict.gaps.append(line)
    verdict.gaps += [f"{name}: {notice}" for notice in results.notices]


def _described(results: Results, cells: pd.DataFrame) -> pd.DataFrame:
    """With the columns that `agreement` takes, and each cell in words."""
    name, series, data, texts = results.manifest.name, [], [], []
    streams = {tuple(s.values.values()): s.stream for s in results.manifest.settings}
    several = "estimand" not in results.axes and len(set(cells.get("estimand", ()))) > 1
    keys = ["method", *(["estimand"] if several else []), "outcome"]
    for cell in cells.to_dict("records"):
        series.append(f"{name} {describe_values({key: cell[key] for key in keys})}")
        data.append(streams[tuple(cell[axis] for axis in results.axes)])
        where = describe_values({key: cell[key] for key in (*results.axes, *keys)})
        form = ".1%" if cell["is_rate"] else ".4g"
        texts.append(
            f"{name} {where}: ours {cell['mean']:{form}}, paper {cell['published']:{form}}"
        )
    numbers = cells[["mean", "z", "gap", "gap_se", "gap_df", "share_of"]].astype(float)
    trials = (cells["trials"] - cells["failed"]).astype(float)
    return numbers.assign(trials=trials, series=series, data=data, text=texts)


def _add_exact(verdict: Verdict, results: Results) -> None:
    name, values = results.manifest.name, published.compare_exactly(results)
    verdict.noun = results.manifest.reference.get("noun", verdict.noun)
    if len(values) < (in_paper := len(published.published_values(results))):
        verdict.gaps.append(f"{name}: only {len(values)} of the paper's {in_paper} values.")
    if values.empty:
        return
    verdict.exact += list(values["agrees"])
    agreeing = f"{values['agrees'].sum()} of {len(values)} {verdict.noun}"
    verdict.findings.append(f"{name}: {agreeing} agree to the digits printed.")
    first = values.columns.get_loc("published")
    for _, miss in values[~values["agrees"]].iterrows():
        ours = listing(
            f"{column} {value:.7g}" for column, value in miss.iloc[first + 1 : -1].items()
        )
        verdict.misses.append(f"{' '.join(miss.iloc[:first])}: {ours}, paper {miss['published']}.")
