"""Every command's options."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ltrcsim import __version__
from ltrcsim.errors import InputError
from ltrcsim.models.catalogue import ESTIMATORS

_RUN_KEYS = """\
keys:
  experiment=NAME        what to run; `list` shows the choices
  trials=1000 seed=1     trials in each setting, and the seed of them all
  out=results/local      the results folder; a run does only what it still lacks
  jobs=N chunk=N         worker processes, and trials in one task
  'grid.n=[100,300]'     part of the grid
  'method=[ltrcit,cox]'  other methods
  methods.ltrcit.alpha=0.01
  shard=K shards=N       one share of the work, counting from 0
  cluster=slurm shards=N submit the shards as a job array, and wait
  reference=METHOD       paired differences of the others from it
  timeout=SECONDS        count a longer fit as failed
  figures=false          skip the figures
  recheck=false          reuse stored trials without recomputing a few
"""
_PLAN_KEYS = """\
It takes the keys of run, and prints the CPU time of each method, the peak memory, the disk, and
the shards and time limit to ask a cluster for.
"""
_REPLAY_KEYS = """\
Name the trial with experiment=NAME, trial=N and a value for each axis of the grid.
method=NAME replays one method. This runs the code that the run kept in the folder. With
--config-dir, it runs your files as they are now.
"""
_SAMPLE_KEYS = """\
Name the trial with experiment=NAME, AXIS=VALUE for an axis of the grid, and trial=N. The
defaults are each axis's first value, and trial 0. Other keys are overrides, as in run.
"""


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def parse(argv: Sequence[str]) -> Namespace:
    parser = _Parser(
        prog="python -m ltrcsim",
        description="Survival trees for left-truncated, right-censored and time-varying data.",
    )
    parser.add_argument("--version", action="version", version=f"ltrcsim {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, epilog: str | None = None) -> ArgumentParser:
        layout: Any = {"formatter_class": RawDescriptionHelpFormatter, "allow_abbrev": False}
        return commands.add_parser(name, help=text, description=text, epilog=epilog, **layout)

    run = command("run", "run an experiment and write its report", _RUN_KEYS)
    plan = command("plan", "try a few trials, and say what a run will cost", _PLAN_KEYS)
    listing = command("list", "show the experiments, generators, methods and outcomes")
    status = command("status", "show what is done, missing, stale, failed and superseded")
    report = command("report", "rebuild the summaries, tables, figures and page from the store")
    verify = command("verify", "compare with published values; exit 0 pass, 1 fail, 3 no verdict")
    replay = command("replay", "run one stored trial again, with tracebacks", _REPLAY_KEYS)
    sample = command("sample", "write and plot one trial's data, before any run", _SAMPLE_KEYS)
    sample.add_argument("--out", type=Path, required=True, metavar="CSV", help="the rows")
    sample.add_argument("--plot", type=Path, metavar="FILE", help="default: a PNG beside the rows")
    new = command("new", "write a small study of your own, ready to run and to edit")
    new.add_argument("name", type=Path, metavar="NAME", help="the study, and the folder to make")
    new.add_argument("--from", dest="parent", metavar="EXPERIMENT", help="add a method to this one")
    new.add_argument(
        "--language", choices=["python", "r"], type=str.lower, help="of the method to edit"
    )
    archive = command("archive", "write a replication archive: code, configs and results")
    archive.add_argument("--out", type=Path, required=True, metavar="ZIP", help="the file to write")
    _many(archive, "--include", "FILE", "a data file that may be shared, though it holds subjects")
    prune = command("prune", "remove the stored trials that status lists as superseded")
    prune.add_argument("--dry-run", action="store_true", help="only say what would go")
    for each in (status, report, verify, replay, archive, prune):
        each.add_argument("folder", type=Path, metavar="DIR", help="a run's out folder")
    for each in (run, plan, replay, sample):
        each.add_argument("overrides", nargs="*", metavar="key=value")
    for each in (run, plan, listing, replay, sample):
        _many(each, "--config-dir", "DIR", "a folder of your own configs and their Python files")
    run.add_argument("-m", "--multirun", action="store_true", help="one run for each of key=a,b")
    report.add_argument("--no-figures", action="store_true", help="skip the figures")
    replay.add_argument("--data", type=Path, metavar="CSV", help="write the training rows")
    replay.add_argument("--test-data", type=Path, metavar="CSV", help="write the test rows")
    replay.add_argument("--plot", type=Path, metavar="FILE", help="draw the tree: PDF, PNG or SVG")
    _fit_options(command("fit", "fit a model to your own file"))
    _predict_options(command("predict", "apply a saved model to new rows"))
    _score_options(command("score", "validate a saved model on a new cohort"))

    options, rest = parser.parse_known_args(argv)
    if hasattr(options, "overrides") and not any(word.startswith("-") for word in rest):
        options.overrides += rest  # argparse drops positional words that follow an option
    elif rest:
        commands.choices[options.command].error(f"unknown arguments: {' '.join(rest)}")
    return options


def _many(parser: Any, flag: str, metavar: str, text: str, nargs: str | None = None) -> None:
    action = "extend" if nargs else "append"
    parser.add_argument(flag, action=action, nargs=nargs, default=[], metavar=metavar, help=text)


def _file_options(parser: ArgumentParser, model: bool) -> None:
    if model:
        parser.add_argument("model", type=Path, metavar="MODEL", help="model.json, or its folder")
    parser.add_argument("file", type=Path, metavar="FILE", help="CSV, xlsx, Parquet, Stata or SAS")


def _follow_up_options(parser: ArgumentParser) -> None:
    add = (columns := parser.add_argument_group("follow-up")).add_argument
    add("--start", metavar="COLUMN", help="time or date of entry (default: time 0)")
    add("--stop", metavar="COLUMN", help="time or date of the event or censoring")
    add("--event", metavar="COLUMN", help="0/1, true/false or yes/no")
    add("--left", metavar="COLUMN", help="in place of those: the last visit without the event")
    add("--right", metavar="COLUMN", help="the first visit with it; empty if there is none")
    _many(columns, "--event-value", "VALUE", "what means an event in another coding", "+")
    _many(columns, "--censored", "VALUE", "what means no event; all else are competing causes", "+")
    add("--cause", metavar="VALUE", help="the one cause to show (default: each)")
    subjects = columns.add_mutually_exclusive_group().add_argument
    subjects("--id", metavar="COLUMN", help="the subject, if some have several rows")
    subjects("--one-row-each", action="store_true", help="even if rows start where others stop")
    add("--cluster", metavar="COLUMN", help="what correlated subjects share, such as a family")
    weights = columns.add_mutually_exclusive_group().add_argument
    weights("--counts", metavar="COLUMN", help="how many subjects each row stands for")
    weights("--sampling-weights", metavar="COLUMN", help="such as a survey's")
    weights("--weight", metavar="COLUMN", help="either kind, if fractions or --robust say which")
    add(
        "--robust",
        choices=["auto", "true", "false", "sandwich"],
        default="auto",
        const="true",
        nargs="?",
        type=str.lower,
        help="variances by subject; auto uses them for sampling weights, clusters or recurrences",
    )
    add("--min-follow-up", type=float, metavar="TIME", help="for rows that end as they start")
    add("--drop-invalid", action="store_true", help="drop rows with impossible follow-up")
    add("--drop-incomplete", action="store_true", help="drop rows with a missing covariate")


def time_or_follow_up(text: str) -> float | str:
    """argparse shows this name when it refuses a value."""
    return text if text == "follow_up" else float(text)


def _fit_options(fit: ArgumentParser) -> None:
    _file_options(fit, model=False)
    _follow_up_options(fit)
    columns = fit.add_argument_group("covariates")
    _many(columns, "--covariates", "COLUMN", "default: all other columns", "+")
    _many(columns, "--exclude", "COLUMN", "columns that are not covariates", "+")
    _many(columns, "--categorical", "COLUMN", "read as unordered levels", "+")
    _many(columns, "--ordered", "COLUMN=LOW,...,HIGH", "read as ordered levels")
    _many(columns, "--reference", "COLUMN=LEVEL", "the level that a regression compares with", "+")
    add = (model := fit.add_argument_group("model")).add_argument
    add("--method", choices=list(ESTIMATORS), default="ltrcit", type=str.lower)
    add("--formula", help='the terms of a regression, such as "arm * age + bs(bmi, df=4)"')
    _many(model, "--strata", "COLUMN", "a baseline, or a log-rank test, within each level", "+")
    _many(model, "--by", "COLUMN", "the groups of curves, which a model adjusts; may be repeated")
    add("--landmark", type=float, metavar="TIME", help="fit to those at risk then, as they were")
    add(
        "--horizon",
        type=time_or_follow_up,
        metavar="TIME",
        help="add the groups' restricted means to this time, or to follow_up",
    )
    add("--periods", type=float, nargs="+", metavar="TIME", help="add Cox's effects by period")
    add("--stability", type=int, metavar="N", help="grow a tree N more times, on parts of the data")
    add("--patient-data", action="store_true", help="let the model's file hold single patients")
    add("--compare", action="store_true", help="also cross-validate every method on the same folds")
    add("--shrinkage", type=float, metavar="K", help="steadies a tree's curves (default: 10)")
    _many(model, "--set", "NAME=VALUE", "a parameter of the estimator, such as alpha=0.01")
    add("--seed", type=int, default=1, help="of the folds (default: 1)")
    add("--out", type=Path, metavar="DIR", help="write the model, plot, tables and accuracy")
    _many(
        model, "--figure", "KEY=VALUE", "width, height (inches), title, xlabel, ylabel or time", "+"
    )
    add("--folds", type=int, default=5, help="for the accuracy (default: 5)")
    add("--given", type=float, metavar="TIME", help="describe subjects who are alive at this time")
    _reading_options(fit)


def _predict_options(predict: ArgumentParser) -> None:
    _file_options(predict, model=True)
    _many(predict, "--times", "TIME", "add the survival, or incidences, at these times", "+")
    predict.add_argument(
        "--given", metavar="TIME|COLUMN", help="known to be alive until then (default: the entry)"
    )
    predict.add_argument(
        "--constant-covariates",
        action="store_true",
        help="each row's values stay as they are, though the model's changed over time",
    )
    predict.add_argument("--id", metavar="COLUMN", help="copy this column to the output")
    predict.add_argument("--out", type=Path, metavar="CSV", help="default: standard output")
    _reading_options(predict)


def _score_options(score: ArgumentParser) -> None:
    _file_options(score, model=True)
    _follow_up_options(score)
    add = score.add_argument
    add("--horizon", type=float, metavar="TIME", help="also validate the risk by this time")
    add("--given", type=float, metavar="TIME", help="that risk is of those who are event-free then")
    _many(score, "--against", "MODEL", "another model to compare at the horizon")
    add("--until", type=float, metavar="TIME", help="the time at which every score stops")
    add("--bootstrap", type=int, default=500, metavar="N", help="samples (default: 500)")
    add("--seed", type=int, default=1, help="of the bootstrap (default: 1)")
    add("--out", type=Path, metavar="DIR", help="write the tables and the calibration plot")
    _reading_options(score)


def _reading_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("dates").add_argument
    add("--origin", metavar="COLUMN|DATE", help="time zero, such as birth; a model remembers it")
    add("--unit", choices=["days", "months", "years"], help="default: the model's, or else days")
    add("--serial-dates", action="store_true", help="the times are Excel's numbers for dates")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 03/04/2021")
    add = (reading := parser.add_argument_group("reading the file")).add_argument
    add("--encoding", help="default: UTF-8, UTF-16 or else Windows-1252")
    add("--delimiter", help="default: found from the header")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: from the numbers)")
    add("--sheet", help="or SAS data set (default: the one that has the columns)")
    _many(reading, "--na-values", "TEXT", "what means missing, in place of NA, n/a and so on", "+")
    _many(reading, "--recode", "COLUMN:OLD=NEW", "rename a level, or blank it if NEW is empty")
