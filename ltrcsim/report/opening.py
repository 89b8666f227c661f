"""The page's first screen, which says in words what reproduced and what did not."""

import re
from collections.abc import Mapping

from ltrcsim.analysis.results import Results
from ltrcsim.analysis.verdict import Ruling, Verdict
from ltrcsim.report.labels import Labels

_SENTENCES = {
    Ruling.PASS: "This run reproduces {scope} of {source}.",
    Ruling.FAIL: "This run does not reproduce the published values of {source}.",
    Ruling.OTHER_DESIGN: "This run has another design than {source}, so it gets no verdict.",
    Ruling.UNDECIDED: "This run is too small to be judged against {source}.",
}


def verdict_in_words(verdict: Verdict) -> str:
    scope = "a part of the published values" if verdict.gaps else "the published values"
    return _SENTENCES[verdict.ruling].format(scope=scope, source=verdict.source)


def with_labels(line: str, study: Mapping[str, Results], experiment: str | None = None) -> str:
    """Put the declared labels in place of a line's axis=value pairs.

    Without `experiment`, the line's first word names it.
    """
    if (results := study.get(experiment or line.split()[0])) is None:
        return line
    labels = Labels(results.manifest.labels)
    axes = "|".join(map(re.escape, [*results.axes, "method", "outcome"]))
    return re.sub(
        rf"(?<!\S)({axes})=([^\s:]+)( (?=(?:{axes})=))?",
        lambda pair: labels.named(pair[1], pair[2]) + (", " if pair[3] else ""),
        line,
    )
