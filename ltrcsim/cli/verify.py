"""verify: compare a folder's stored results with the paper's numbers."""

from argparse import Namespace

from ltrcsim.analysis.results import open_results
from ltrcsim.analysis.verdict import Ruling, judge
from ltrcsim.errors import InputError

_STATUS = {Ruling.PASS: 0, Ruling.FAIL: 1, Ruling.UNDECIDED: 3}


def main(options: Namespace) -> int:
    verdict = judge(open_results(options.folder))
    if verdict is None:
        raise InputError(
            f"{options.folder} has nothing to verify. The paper gives numbers for recovery, "
            "recovery_tv and applications."
        )
    print(verdict.headline, *verdict.details, sep="\n")
    return _STATUS[verdict.ruling]
