"""verify: compare a folder's stored results with the published values that they declare."""

from argparse import Namespace

from ltrcsim.analysis.results import open_results
from ltrcsim.analysis.verdict import Ruling, judge
from ltrcsim.errors import InputError

_STATUS = {Ruling.PASS: 0, Ruling.FAIL: 1, Ruling.UNDECIDED: 3, Ruling.OTHER_DESIGN: 3}


def main(options: Namespace) -> int:
    if not (verdicts := judge(open_results(options.folder))):
        raise InputError(
            f"{options.folder} has nothing to verify: none of its experiments declares "
            "published.values."
        )
    print("\n\n".join("\n".join([verdict.headline, *verdict.details]) for verdict in verdicts))
    return _STATUS[min((verdict.ruling for verdict in verdicts), key=list(Ruling).index)]
