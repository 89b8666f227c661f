"""Rebuilding every summary, table, figure and page of a results folder from its store."""

import base64
import itertools
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd

from ltrcsim._files import require_writable, write_atomically
from ltrcsim.analysis.claims import Finding, judge_claims
from ltrcsim.analysis.results import Results, open_results
from ltrcsim.analysis.verdict import Verdict, judge
from ltrcsim.io.csv_output import to_csv
from ltrcsim.report import table as forms
from ltrcsim.report.figures import update_figures
from ltrcsim.report.sections import Section, sections

PAGE = "report.html"


@dataclass
class Report:
    study: dict[str, Results]
    sections: list[Section]
    verdicts: list[Verdict]
    findings: list[Finding]

    @property
    def claims(self) -> list[list[Finding]]:
        by_claim = itertools.groupby(self.findings, lambda f: (f.source, f.claim, f.text))
        return [list(checks) for _, checks in by_claim]


def build_report(out: Path, jobs: int, figures: bool = True, afresh: bool = False) -> Report:
    """Figures whose data have not changed are kept, unless `afresh`."""
    study = open_results(out)
    require_writable(out)
    report = Report(study, sections(study, out), judge(study), judge_claims(study))
    for section in report.sections:
        _write_section(section)
    wanted = {section.folder / "figures": section.drawings for section in report.sections}
    update_figures(wanted, jobs, draw=figures, afresh=afresh)
    if report.findings:
        write_atomically(out / "claims.csv", to_csv(_claim_frame(report.findings)))
    if report.findings or report.verdicts:
        write_atomically(out / "verdict.md", _fill("verdict.md", report))
    write_atomically(out / PAGE, _fill(PAGE, report))
    return report


def _write_section(section: Section) -> None:
    for name, frame in section.frames.items():
        write_atomically(section.folder / f"{name}.csv", to_csv(frame))
    tables = section.tables + section.appendix
    write_atomically(section.folder / "tables.md", "\n".join(map(forms.to_markdown, tables)))
    write_atomically(
        section.folder / "tables.tex", "\\clearpage\n".join(map(forms.to_latex, tables))
    )


def _claim_frame(findings: list[Finding]) -> pd.DataFrame:
    rows = [
        (
            f.claim,
            f.check,
            f.holds,
            len(f.cases),
            f.unit,
            " | ".join(f.exceptions),
            " ".join(f.notices),
        )
        for f in findings
    ]
    columns = ["claim", "check", "holds", "of", "unit", "exceptions", "notice"]
    return pd.DataFrame(rows, columns=columns)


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
    return environment.get_template(template).render(report=report, image=_image)
