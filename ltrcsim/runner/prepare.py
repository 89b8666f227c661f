"""What comes before a run's tasks: checks, the choice of stored trials, the manifests."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from ltrcsim.errors import InputError
from ltrcsim.models.precompile import precompile
from ltrcsim.runner.analyses import is_analysis, plan_analysis
from ltrcsim.runner.pilot import pilot
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.runner.shards import Division
from ltrcsim.runner.tasks import Backlog, Task, find_backlog
from ltrcsim.runner.true_values import with_true_values
from ltrcsim.runner.worker import save
from ltrcsim.store.chunks import Store
from ltrcsim.store.data_files import with_changed_data
from ltrcsim.store.keeping import keep_origin
from ltrcsim.store.manifest import FILE, Manifest, NewerFormatError, read_manifest, write_manifest
from ltrcsim.store.reuse import Reuse, choose_stored
from ltrcsim.study.config.compose import Request
from ltrcsim.study.config.folders import options
from ltrcsim.study.config.keys import require_known_keys
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.config.watching import watching
from ltrcsim.study.protocols import parts_of
from ltrcsim.study.setting import describe_values
from ltrcsim.study.trial import Result
from ltrcsim.support.files import remove_drafts, require_writable
from ltrcsim.support.words import counted, tell


@dataclass(frozen=True)
class Plan:
    """All that a process needs to do a run's trials. It does not depend on any config file."""

    manifests: dict[Path, Manifest]
    sources: Sources
    shards: int
    jobs: int | None
    chunk: int | None
    divisions: dict[Path, Division] = field(default_factory=dict)  # those made from timings

    def backlog(self, shard: int | None = None) -> list[Task]:
        return [
            task
            for folder, manifest in self.manifests.items()
            if manifest.settings
            for task in find_backlog(
                manifest, folder, Store(folder), self.shards, shard, self.divisions.get(folder)
            ).tasks
        ]


def prepare(request: Request) -> tuple[Plan, list[Task], int]:
    """Nothing is written until every check has passed.

    Return the plan, the tasks that remain, and how many trials the checks have already run.
    """
    sources = Sources(folders=request.config_dirs)
    with sources.in_use(), threadpool_limits(1), watching(request.command.reads):
        manifests = plan_all(request, sources)
        require_writable(request.out)
        for folder in manifests:
            _refuse_newer_format(folder)
        compile_methods(manifests.values())
        tasks, pilots, reuses = list[Task](), list[tuple[Task, list[Result]]](), {}
        for folder, manifest in ((f, m) for f, m in manifests.items() if m.settings):
            reuse = reuses[folder] = choose_stored(manifest, folder, request.recheck)
            reuse.manifest = with_true_values(reuse.manifest, folder)
            store = Store(folder)
            found = find_backlog(reuse.manifest, folder, store, request.shards, request.shard)
            own = [task for task in found.tasks if request.shard in (None, task.shard)]
            done, rest = pilot(reuse.manifest, own, found.working, request.recheck)
            pilots, tasks = pilots + done, tasks + rest
            _announce(reuse, found, store, own)
            store.set_aside_damaged()
    for folder, reuse in reuses.items():
        require_writable(folder)
        remove_drafts(folder)
        manifests[folder] = write_manifest(folder, reuse.manifest)
    for folder, manifest in manifests.items():
        keep_origin(folder, manifest, request, sources)
    for task, results in pilots:
        save(task, task.trials, [results])
    return Plan(manifests, sources, request.shards, request.jobs, request.chunk), tasks, len(pilots)


def compile_methods(manifests: Iterable[Manifest]) -> None:
    specs = [[s.methods, s.outcomes] for manifest in manifests for s in manifest.settings]
    parts = (part for _, part in parts_of(specs) if isinstance(part, dict) and "_target_" in part)
    precompile({str(part["_target_"]).rpartition(".")[2]: part for part in parts})


def plan_all(request: Request, sources: Sources) -> dict[Path, Manifest]:
    files = {
        name.replace("/", "_"): path
        for name, path in options("experiment", request.config_dirs).items()
    }
    manifests = {}
    for name, config in request.experiments.items():
        require_known_keys(files[name], config)
        plan = plan_analysis if is_analysis(config) else plan_experiment
        manifest = plan(name, config, request.config_dirs, sources)
        manifests[request.out / name] = with_changed_data(manifest, request.out / name, sources)
    return manifests


def _refuse_newer_format(folder: Path) -> None:
    if (folder / FILE).exists():
        try:
            read_manifest(folder)
        except NewerFormatError:
            raise
        except InputError:
            if not (folder / "chunks").exists() and b"ltrcsim" not in (folder / FILE).read_bytes():
                raise InputError(
                    f"{folder / FILE} is in the way: ltrcsim did not write it."
                ) from None
            tell(f"{folder / FILE} is damaged and will be rewritten.")


def _announce(reuse: Reuse, found: Backlog, store: Store, tasks: list[Task]) -> None:
    to_run = counted(sum(len(task.trials) for task in tasks), "trial")
    tell(f"{reuse.manifest.name}: {to_run} to run, {counted(found.reused, 'stored record')} reused")
    for setting in (setting for setting in reuse.manifest.settings if setting.constants):
        tell(f"  solved for {setting}: {describe_values(setting.constants)}")
    for note in reuse.notes:
        tell(f"  {note}")
    for change, records in found.outdated.items():
        tell(f"  {counted(records, 'record')} kept but not reused: the {change} changed")
    if store.damaged:
        tell(f"  {counted(len(store.damaged), 'damaged chunk')} set aside as .damaged")
