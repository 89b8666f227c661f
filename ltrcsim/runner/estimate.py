"""What a whole run will take: its start, its true values, its trials, its report and its disk."""

import json
import math
import tempfile
from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ltrcsim.runner.costs import Cost, Place, measure_costs
from ltrcsim.runner.local import ending_helpers
from ltrcsim.runner.prepare import compile_methods, plan_all
from ltrcsim.runner.tasks import Task, find_backlog
from ltrcsim.runner.true_values import true_value, with_true_values
from ltrcsim.runner.worker import save
from ltrcsim.store.chunks import Store
from ltrcsim.store.manifest import Manifest
from ltrcsim.store.reuse import choose_stored
from ltrcsim.study.config.compose import Request
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.estimands.checks import BATCHES
from ltrcsim.study.setting import DATA, Measurement, Setting
from ltrcsim.study.trial import Result
from ltrcsim.study.usage import cpu_seconds, peak_memory
from ltrcsim.support.words import counted, tell

# A report cannot be tried without its trials. These are from that of experiment=paper. A cell is
# one method's outcome in one setting, and a record is one trial of a cell.
_TABLE_SECONDS_A_CELL = 0.002
_TABLE_SECONDS_A_RECORD = 2e-6
_FIGURE_SECONDS_A_CELL = 0.01
_FIGURE_SECONDS_AN_EXPERIMENT = 1.5
_TABLE_BYTES_A_CELL = 800
_FIGURE_BYTES_A_CELL = 2500
_BYTES_AN_ESTIMATE = 120
_IMPORT_SECONDS = 2.0
_MOST_TRIALS_WRITTEN = 1000
_POPULATIONS_TRIED = 3
_BATCHES_TRIED = 2

_Population = tuple[int, Setting, Measurement, dict[str, Any]]  # the arguments of true_value


@dataclass
class Estimate:
    """Times are CPU seconds, and sizes are bytes. With `target_mcse` they are the most it takes."""

    manifests: dict[Path, Manifest]
    costs: dict[Place, Cost] = field(default_factory=dict)
    tasks: list[Task] = field(default_factory=list)
    fewest_trials: int = 0  # if every setting meets its target_mcse at the next look
    start: float = 0.0
    true_values: float = 0.0
    report: float = 0.0
    memory: int = 0  # of one process, with its helpers
    disk: float = 0.0

    @property
    def trials(self) -> int:
        return sum(cost.trials for cost in self.costs.values())

    @property
    def set_up(self) -> float:
        return sum(cost.set_up for cost in self.costs.values())

    def by_method(self) -> dict[str, float]:
        seconds: dict[str, float] = defaultdict(float)
        for cost in self.costs.values():
            for method, its_seconds in cost.cpu_seconds.items():
                seconds[method] += its_seconds
        return dict(seconds)

    def total(self) -> float:
        trials = sum(self.by_method().values())
        return self.start + self.true_values + self.set_up + trials + self.report


def estimate_run(request: Request) -> Estimate:
    """It reads the results folder, and writes nothing there."""
    sources = Sources(folders=request.config_dirs)
    with sources.in_use(), threadpool_limits(1), ending_helpers():
        began = cpu_seconds()
        estimate = Estimate(plan_all(request, sources))
        estimate.start = _IMPORT_SECONDS + cpu_seconds() - began
        compile_methods(estimate.manifests.values())
        for folder, manifest in estimate.manifests.items():
            if manifest.settings:
                _add_backlog(estimate, manifest, folder)
        if estimate.tasks:
            tell(f"Trying a few of the {counted(_count(estimate.tasks), 'trial')} to run.")
        estimate.costs = measure_costs(estimate.tasks)
        estimate.memory = max([peak_memory(), *(c.memory for c in estimate.costs.values())])
    for folder, manifest in estimate.manifests.items():
        _add_files(estimate, manifest, folder, request.figures)
    return estimate


def _count(tasks: list[Task]) -> int:
    return sum(len(task.trials) for task in tasks)


def _add_backlog(estimate: Estimate, manifest: Manifest, folder: Path) -> None:
    populations: list[_Population] = []

    def only_count(*arguments: Any) -> tuple[float, float]:
        populations.append(arguments)
        return math.nan, math.nan

    began = cpu_seconds()
    manifest = choose_stored(manifest, folder, recheck=False).manifest
    manifest = with_true_values(manifest, folder, only_count)
    tasks = find_backlog(manifest, folder, Store(folder)).tasks
    estimate.start += cpu_seconds() - began
    estimate.true_values += _seconds_to_find(populations)
    estimate.fewest_trials += _count(tasks)
    if manifest.target_mcse and tasks:
        imprecise = list({task.setting.key: task.setting for task in tasks}.values())
        in_full = replace(manifest, settings=imprecise, target_mcse={})
        tasks = find_backlog(in_full, folder, Store(folder)).tasks
    estimate.tasks += tasks


def _seconds_to_find(populations: list[_Population]) -> float:
    """From the first batches of a few of them."""
    if not populations:
        return 0.0
    seconds: list[float] = []
    for arguments in populations[:: math.ceil(len(populations) / _POPULATIONS_TRIED)]:
        if not seconds:  # the first call imports and compiles
            true_value(*arguments, _BATCHES_TRIED)
        began = cpu_seconds()
        true_value(*arguments, _BATCHES_TRIED)
        seconds.append((cpu_seconds() - began) * BATCHES / _BATCHES_TRIED)
    return float(np.mean(seconds)) * len(populations)


def _add_files(estimate: Estimate, manifest: Manifest, folder: Path, figures: bool) -> None:
    """The report's time, and what the run adds to the disk."""
    cells = sum(m.method != DATA for setting in manifest.settings for m in setting.measurements)
    estimate.report += cells * (_TABLE_SECONDS_A_CELL + _TABLE_SECONDS_A_RECORD * manifest.trials)
    if figures:
        estimate.report += _FIGURE_SECONDS_AN_EXPERIMENT + cells * _FIGURE_SECONDS_A_CELL
    costs = [cost for place, cost in estimate.costs.items() if place[0] == folder]
    if not costs:
        return
    estimate.disk += len(json.dumps(asdict(manifest), default=str))
    estimate.disk += cells * (_TABLE_BYTES_A_CELL + (_FIGURE_BYTES_A_CELL if figures else 0))
    if manifest.config.get("estimates"):
        fits = sum(len(setting.estimands) * len(setting.methods) for setting in manifest.settings)
        estimate.disk += fits * manifest.trials * _BYTES_AN_ESTIMATE
    task, results = costs[0].example
    trials = min(manifest.trials, _MOST_TRIALS_WRITTEN)
    empty = _chunk_size(task, results, 1)
    a_record = (_chunk_size(task, results, trials) - empty) / trials / len(task.measurements)
    records = sum(len(t.trials) * len(t.measurements) for t in estimate.tasks if t.folder == folder)
    estimate.disk += len(costs) * empty + records * a_record


def _chunk_size(task: Task, results: list[list[Result]], trials: int) -> int:
    """Of so many trials like these. Copies would compress too well, so they get some noise."""
    rng = np.random.default_rng(0)

    def varied(value: Any, factor: float) -> Any:
        if isinstance(value, dict):
            return {name: varied(part, factor) for name, part in value.items()}
        is_fraction = isinstance(value, float) and not value.is_integer()
        return value * factor if is_fraction else value

    rows = []
    for row, factor in zip(
        rng.integers(len(results), size=trials), rng.random(trials), strict=True
    ):
        rows.append(
            [
                Result(varied(value, factor), warnings, seconds * factor, p_value * factor)
                for value, warnings, seconds, p_value in results[row]
            ]
        )
    with tempfile.TemporaryDirectory() as name:
        save(replace(task, folder=Path(name)), range(trials), rows)
        return Store(Path(name)).size(task.setting)
