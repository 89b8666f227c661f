"""run: do an experiment's missing trials, then report."""

import shlex
from argparse import Namespace

from ltrcsim.api import run_arguments
from ltrcsim.cli.report import report_and_print
from ltrcsim.runner.multirun import run_sweep
from ltrcsim.runner.pool import usable_cores
from ltrcsim.support.words import tell


def main(options: Namespace) -> None:
    if options.multirun:
        requests = run_sweep(options.overrides, options.config_dir)
    else:
        requests = [run_arguments(options.overrides, options.config_dir)]
    for out in dict.fromkeys(request.out for request in requests):
        own = [request for request in requests if request.out == out]
        if (
            None not in (shards := {request.shard for request in own})
            and len(shards) < own[0].shards
        ):
            tell(f"When every shard is done: python -m ltrcsim report {shlex.quote(str(out))}")
            continue
        names = [name for request in own for name in request.experiments]
        report_and_print(out, usable_cores(own[0].jobs), own[0].figures, names)
