"""Rebuilding every summary, table, figure and page of a results folder from its store."""

import base64
import itertools
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd
import yaml

from ltrcsim.analysis.claims import Finding, judge_claims
from ltrcsim.analysis.results import Results, open_results
from ltrcsim.analysis.verdict import Verdict, judge
from ltrcsim.io.csv_output import to_csv
from ltrcsim.report import table as forms
from ltrcsim.report.latex_tables import latex_files
from ltrcsim.report.latex_text import paragraphs_in_latex
from ltrcsim.report.numbers import MARK
from ltrcsim.report.opening import verdict_in_words, with_labels
from ltrcsim.report.sections import Section, sections
from ltrcsim.store.manifest import PAGE_FILES, open_ledgers, table_files
from ltrcsim.support.files import require_writable, safe_name
from ltrcsim.support.own_files import Contents, replace_own, require_replaceable, write_own

PAGE = "report.html"


@dataclass
class Report:
    study: dict[str, Results]
    sections: list[Section]
    verdicts: list[Verdict]
    findings: list[Finding]
    page: Path

    @property
    def title(self) -> str:
        if len(titles := [results.manifest.title for results in self.study.values()]) <= 2:
            return "; ".join(titles)
        sources = {results.manifest.reference.get("source") for results in self.study.values()}
        after = f", after {'; '.join(sorted(filter(None, sources)))}" if any(sources) else ""
        return f"{len(titles)} simulation studies and analyses{after}"

    @property
    def claims(self) -> list[list[Finding]]:
        by_claim = itertools.groupby(self.findings, lambda f: (f.source, f.claim, f.text))
        return [list(checks) for _, checks in by_claim]

    @property
    def claims_with_exceptions(self) -> list[list[Finding]]:
        return [checks for checks in self.claims if any(check.exceptions for check in checks)]


def build_report(out: Path, jobs: int, figures: bool = True, afresh: bool = False) -> Report:
    """Figures whose data have not changed are kept, unless `afresh`."""
    study = open_results(out)
    out = out.with_suffix("") if out.is_file() else out  # an earlier manifest gets its own folder
    require_writable(out)
    report = Report(study, sections(study, out), judge(study), judge_claims(study), out / PAGE)
    open_ledgers(out, [section.folder for section in report.sections])
    files: Contents = {}
    for section in report.sections:
        files |= _tables_of(section)
    if report.findings:
        files[out / "claims.csv"] = to_csv(_claim_frame(report.findings))
    if report.findings or report.verdicts:
        files[out / "verdict.md"] = _fill("verdict.md", report)
    require_replaceable([*files, report.page], files)
    # The page holds the figures, so it leaves with the old tables and comes back last.
    outdated = [out / name for name in PAGE_FILES] + _stale_overviews(report)
    outdated += [path for section in report.sections for path in table_files(section.folder)]
    replace_own(files, outdated)
    if figures or any((section.folder / "figures").exists() for section in report.sections):
        from ltrcsim.report.figures import add_drawings, update_figures  # matplotlib takes 0.5 s

        add_drawings(report.sections, study)
        wanted = {section.folder / "figures": section.drawings for section in report.sections}
        update_figures(wanted, jobs, draw=figures, afresh=afresh)
    write_own(out / PAGE, _fill(PAGE, report))
    return report


def _stale_overviews(report: Report) -> list[Path]:
    """The files of those that the experiments declare, but can no longer fill."""
    paths = []
    specs = (results.manifest.reference.get("shifts") for results in report.study.values())
    for name in {spec["section"] for spec in specs if spec} - {s.name for s in report.sections}:
        folder = report.page.parent / safe_name(name)
        paths += [*table_files(folder), *folder.glob("figures/shifts.*")]
    return paths


def _tables_of(section: Section) -> Contents:
    folder = section.folder
    files: Contents = {folder / f"{name}.csv": to_csv(k) for name, k in section.frames.items()}
    files[folder / "tables.md"] = "\n".join(map(forms.to_markdown, section.every_table))
    for path, text in latex_files(section.for_latex, section.text_width).items():
        files[folder / path] = text
    if section.plan:
        files[folder / "methods.tex"] = paragraphs_in_latex(section.plan, section.caveats)
    return files


def _claim_frame(findings: list[Finding]) -> pd.DataFrame:
    rows = [(f.claim, f.check, f.holds, len(f.cases), f.unit) for f in findings]
    table = pd.DataFrame(rows, columns=["claim", "check", "holds", "of", "unit"])
    table["exceptions"] = [" | ".join(finding.exceptions) for finding in findings]
    return table.assign(notice=[" ".join(finding.notices) for finding in findings])


def _image(section: Section, name: str) -> str:
    """A figure as a data URL, or nothing if it was not drawn."""
    path = section.folder / "figures" / f"{name}.png"
    if not path.exists():
        return ""
    return f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"


def _fill(template: str, report: Report) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ltrcsim.report"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["md"] = forms.markdown_text
    environment.filters["in_words"] = verdict_in_words
    environment.filters["with_labels"] = with_labels
    environment.filters["yaml"] = lambda config: yaml.safe_dump(
        config, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    return environment.get_template(template).render(report=report, image=_image, mark=MARK)
