"""report: merge the shards' chunks, and rebuild everything from the store."""

import shutil
import sys
from argparse import Namespace
from pathlib import Path

from ltrcsim.analysis.results import open_results
from ltrcsim.runner.pool import usable_cores
from ltrcsim.support.words import tell


def main(options: Namespace) -> None:
    for results in open_results(options.folder).values():
        for setting in results.manifest.settings:
            results.store.merge(setting)
    report_and_print(options.folder, usable_cores(None), not options.no_figures, None)


def report_and_print(out: Path, jobs: int, figures: bool, just_run: list[str] | None) -> None:
    """Print one experiment's tables or, of several, those that have published values."""
    from ltrcsim.report.build import build_report
    from ltrcsim.report.table import one_line, to_text

    report = build_report(out, jobs, figures, afresh=just_run is None)
    names = just_run or list(report.study)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10**6
    for section in report.sections:
        is_overview = any(member in names for member in section.members)
        headline = section.name in names and (len(names) == 1 or "published" in section.frames)
        if headline or is_overview:
            for table in section.tables:
                print(to_text(table, width), end="\n\n")
            for line in section.problems + section.remarks:
                print(one_line(line))
        # Running one experiment again can leave the others stale, so those are always named.
        stale = report.study[section.name].stale.notices if section.name in report.study else []
        for notice in section.notices:
            if notice in stale:
                tell(f"{section.name}: {notice}")
            elif section.name in names:
                tell(f"{section.name}: {notice} The command status has the details.")
    for finding in report.findings:
        if finding.experiment in names:
            print(f"Claim {finding.claim}, {finding.check}: {finding.verdict}.", *finding.notices)
    sources = {report.study[name].manifest.reference.get("source") for name in names}
    for verdict in report.verdicts:
        if verdict.source in sources:
            print(verdict.headline)
    tell(f"Wrote {report.page}")
