"""From command-line overrides to composed Hydra configs, one for each experiment to run."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigSource
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import InterpolationKeyError, OmegaConfBaseException
from yaml import YAMLError

from ltrcsim.errors import InputError
from ltrcsim.generators.ready_made.covariates import KINDS
from ltrcsim.study.config.exclude import read_rules, require_known, rules_within
from ltrcsim.study.config.folders import CONFIG_GROUPS, CONFIGS, SHIPPED, options, use_config_dirs
from ltrcsim.study.config.grid import RUN_KEYS, checked_grid, declared
from ltrcsim.study.config.overrides import hydra_text, hydra_value, parse_overrides
from ltrcsim.study.config.watching import Command, watching
from ltrcsim.study.protocols import parts_of
from ltrcsim.support.checks import as_whole, require_integer
from ltrcsim.support.words import quoted, suggestion

MOST_SHARDS = 10_000
_ROOT = "ltrcsim_root"
_HYDRAS_GROUPS = (
    "output",
    "launcher",
    "sweeper",
    "help",
    "hydra_help",
    "hydra_logging",
    "job_logging",
)


@dataclass(frozen=True)
class Request:
    """What one `run` command asks for."""

    experiments: dict[str, DictConfig]
    config_dirs: list[Path]
    out: Path
    jobs: int | None
    chunk: int | None
    shard: int | None
    shards: int
    figures: bool
    recheck: bool
    cluster: dict[str, Any] | None
    command: Command = field(default_factory=Command, compare=False)


_hydras_header = ConfigSource._get_header_dict


def _header(text: str) -> dict[str, str | None]:
    """Hydra stops looking for "# @package" at YAML's opening "---", and at a byte order mark."""
    return _hydras_header(re.sub(r"\A\ufeff|^---", "", text, flags=re.M))


ConfigSource._get_header_dict = staticmethod(_header)  # type: ignore[method-assign,assignment]


def load_request(arguments: Sequence[str], config_dirs: Sequence[str | Path] = ()) -> Request:
    return compose_request(arguments, use_config_dirs(config_dirs))


def compose_request(arguments: Sequence[str], folders: list[Path]) -> Request:
    """It only reads the folders, and makes nothing in them importable."""
    overrides = parse_overrides(arguments)
    command = Command(arguments)
    for override in overrides:
        if override.is_hydra_override():
            raise InputError(
                f"{override.input_line} applies only with --multirun. Results go to out=."
            )
        if override.is_sweep_override():
            raise InputError(
                f"{override.input_line} has several values. Write a list as [a,b], or add "
                "--multirun for one run a value."
            )
    names = [str(o.value()) for o in overrides if o.key_or_group == "experiment"]
    if not names:
        raise InputError(
            f"Add experiment=NAME, one of {quoted(options('experiment', folders), 30)}."
        )
    of_run = [o for o in overrides if o.key_or_group.split(".")[0] in RUN_KEYS]
    of_study = [o for o in overrides if o not in of_run and o.key_or_group != "experiment"]

    with _hydra(), watching(command.reads):
        top = _compose(names[-1], of_run, folders)
        members = list(_members(names[-1], top, [], folders))
        experiments, as_written, used = {}, {}, []
        own_overrides = {}
        for name, config, inherited in members:
            chosen = [o for o in inherited if _applies(o, config)]
            chosen += [o for o in of_study if config is top or _applies(o, config)]
            used += chosen
            own_overrides[name] = chosen
            narrowing = [override for override in chosen if _narrows(override, config)]
            others = [override for override in chosen if override not in narrowing]
            own = _compose(name, others, folders) if others else config
            experiments[name.replace("/", "_")] = reduce(_narrowed, narrowing, own)
            as_written[name.replace("/", "_")] = config
        for override in of_study:
            if override not in used:
                raise _unknown_key(override, [config for _, config, _ in members])
        _fit_exclusions(experiments, as_written)
        for name, chosen in own_overrides.items():
            command.note(name, _lines_alone(chosen, experiments[name.replace("/", "_")]))
        if OmegaConf.is_interpolation(top, "out"):  # such as out=runs/${seed}
            top = _compose(names[-1], of_run + [o for o in of_study if _applies(o, top)], folders)
    return replace(_checked_request(top, experiments, folders), command=command)


def load_experiment(name: str, config_dirs: Sequence[Path] = ()) -> DictConfig:
    """An experiment as its files define it, with no overrides."""
    with _hydra():
        return _compose(name, [], list(config_dirs))


@contextmanager
def _hydra() -> Iterator[None]:
    """Compose from our configs, even inside a Hydra job, and leave that job's state as it was."""
    state = GlobalHydra.instance()
    outer, state.hydra = state.hydra, None
    try:
        # Hydra searches the root config's own folder first, which would hide users' files.
        ConfigStore.instance().store(_ROOT, _root())
        # Any folder without configs will do. Given none, Hydra takes 0.2 s to inspect the stack.
        with initialize_config_dir(str(Path(__file__).parents[2] / "support"), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = outer


@cache
def _root() -> Any:
    """Without Hydra's own config groups, which are unread and a quarter of the time."""
    root = OmegaConf.load(CONFIGS / "config.yaml")
    root.defaults += [{f"override hydra/{group}": None} for group in _HYDRAS_GROUPS]
    return root


def _members(
    name: str, config: DictConfig, inherited: list[Override], folders: list[Path], depth: int = 0
) -> Iterator[tuple[str, DictConfig, list[Override]]]:
    """An experiment itself or, for a suite, its experiments with the suite's overrides."""
    if "experiments" not in config:
        yield name, config, inherited
        return
    if depth > 10:
        raise InputError(f"The suite {name!r} includes itself.")
    inherited = parse_overrides(list(config.get("overrides", []))) + inherited
    for member in config.experiments:
        yield from _members(member, _compose(member, [], folders), inherited, folders, depth + 1)


def _narrows(override: Override, config: DictConfig) -> bool:
    """grid.risk=[low] keeps those values of an axis that maps each to several others."""
    section, _, axis = override.key_or_group.partition(".")
    record: Any = OmegaConf.to_container(config) if section == "grid" else {"grid": {}}
    is_bundled = isinstance(record["grid"].get(axis), dict)
    return is_bundled and not isinstance(override.value(), dict | None)


def _narrowed(config: DictConfig, override: Override) -> DictConfig:
    config = copy.deepcopy(config)
    axis = override.key_or_group.removeprefix("grid.")
    wanted = override.value()
    wanted = [str(value) for value in (wanted if isinstance(wanted, list) else [wanted])]
    known = {str(value): value for value in config.grid[axis]}
    for value in (value for value in wanted if value not in known):
        raise InputError(f"grid.{axis} has no value {value!r}. {suggestion(value, known)}")
    with open_dict(config.grid[axis]):
        for value in known.keys() - wanted:
            del config.grid[axis][known[value]]
    return config


def _fit_exclusions(experiments: dict[str, DictConfig], as_written: dict[str, DictConfig]) -> None:
    """Check each `exclude`, and keep the part of it that is within the grid that will run.

    A rule may name a value that the command line has narrowed away. One that an override gives
    a suite need only fit some of its experiments.
    """
    rules = {name: read_rules(declared(config, "exclude")) for name, config in experiments.items()}
    if not any(rules.values()):
        return
    grids = {name: [checked_grid(config)] for name, config in experiments.items()}
    for name, config in as_written.items():
        with suppress(InputError):  # the file's grid may need the overrides
            grids[name].append(checked_grid(config))
    all_grids = [grid for pair in grids.values() for grid in pair]
    for name, config in experiments.items():
        if rules[name]:
            is_overridden = config.exclude != as_written[name].exclude
            require_known(rules[name], all_grids if is_overridden else grids[name])
            config.exclude = rules_within(rules[name], grids[name][0])


def _lines_alone(overrides: list[Override], config: DictConfig) -> list[str]:
    """The overrides that give one experiment outside its suite: `exclude` as it was fitted."""
    lines = []
    for override in overrides:
        line = str(override.input_line)
        if override.key_or_group == "exclude" and declared(config, "exclude") is not None:
            line = f"exclude={hydra_value(declared(config, 'exclude'))}"
        lines.append(line)
    return lines


def _keys(config: DictConfig) -> set[str]:
    return {path for path, _ in parts_of(OmegaConf.to_container(config)) if path}


def _applies(override: Override, config: DictConfig) -> bool:
    key = override.key_or_group
    if key in CONFIG_GROUPS:
        return "generator" in config
    if override.is_add() or override.is_force_add():
        key = key.rpartition(".")[0]
    return not key or key in _keys(config)


def _unknown_key(override: Override, configs: list[DictConfig]) -> InputError:
    known = {key for config in configs for key in _keys(config)}
    key = override.key_or_group
    peers = sorted(other for other in known if other.count(".") == key.count(".")) or sorted(known)
    return InputError(f"There is no config key {key!r}. {suggestion(key, peers)}")


def _compose(name: str, overrides: list[Override], folders: list[Path]) -> DictConfig:
    _require_option("experiment", name, folders)
    for override in overrides:
        if override.key_or_group in CONFIG_GROUPS and (value := override.value()) is not None:
            for option in value if isinstance(value, list) else [value]:
                _require_option(override.key_or_group, str(option), folders)
    search_path = ",".join(hydra_text(f"file://{folder}") for folder in (*folders, *SHIPPED))
    # Hydra takes a key for a config group if a config folder has a subfolder of that name.
    hidden = [o for o in overrides if o.key_or_group in ("out", "figures")]
    hidden += [o for o in overrides if o.input_line == "cluster=null"]  # which Hydra refuses
    lines = [
        f"experiment={name}",
        *(line for o in overrides if o not in hidden for line in _lines(o)),
    ]
    try:
        config = compose(_ROOT, [*lines, f"hydra.searchpath=[{search_path}]"])
        for override in hidden:
            OmegaConf.update(config, override.key_or_group, override.value(), force_add=True)
        _drop_unchosen(config, overrides, folders)
        return config
    except (HydraException, MissingConfigException, OmegaConfBaseException, YAMLError) as error:
        groups = [o for o in overrides if o.key_or_group in CONFIG_GROUPS]
        if len(groups) < len(overrides):
            plain = _compose(name, groups, folders)
            for override in overrides:
                if not (override in groups or _applies(override, plain)):
                    raise _unknown_key(override, [plain]) from error
        raise InputError(f"The config of {name!r} cannot be composed: {gist(error)}") from error


def _drop_unchosen(config: DictConfig, overrides: list[Override], folders: list[Path]) -> None:
    """Drop the parameters that an experiment sets for a method or outcome that was not chosen."""
    keys = [override.key_or_group for override in overrides]
    for group, section in (("method", "methods"), ("outcome", "outcomes")):
        record: Any = OmegaConf.to_container(config)
        for name, spec in (record.get(section) or {}).items() if group in keys else ():
            is_leftover = isinstance(spec, dict) and "_target_" not in spec
            is_overridden = any(f"{key}.".startswith(f"{section}.{name}.") for key in keys)
            if is_leftover and name in options(group, folders) and not is_overridden:
                with open_dict(config[section]):
                    del config[section][name]


def _lines(override: Override) -> list[str]:
    """A mapping that names a class or a distribution replaces the old one, and is not merged."""
    value, line = override.value(), str(override.input_line)
    is_whole = isinstance(value, dict) and any(key in ("_target_", *KINDS) for key in value)
    if is_whole and not (override.is_add() or override.is_delete()):
        return [f"{override.get_key_element()}=null", line]
    return [line]


def _resolved_where_possible(node: Any) -> Any:
    """Leave what the config cannot resolve, such as ${SLURM_JOB_ID}, for the job's shell."""
    if not OmegaConf.is_config(node):
        return node
    raw: Any = OmegaConf.to_container(node)
    for key in raw if isinstance(raw, dict) else range(len(raw)):
        with suppress(InterpolationKeyError):
            raw[key] = _resolved_where_possible(node[key])
    return raw


def gist(error: Exception) -> str:
    """One of Hydra's errors on one line, without its search path."""
    return " ".join(str(error).partition("Config search path")[0].split())


def _require_option(group: str, name: str, folders: list[Path]) -> None:
    if name not in (known := options(group, folders)):
        raise InputError(f"There is no {group} {name!r}. {suggestion(name, known)}")


def _checked_request(
    top: DictConfig, experiments: dict[str, DictConfig], folders: list[Path]
) -> Request:
    try:
        run = {key: as_whole(top.get(key)) for key in RUN_KEYS}
    except OmegaConfBaseException as error:
        raise InputError(str(error).splitlines()[0]) from error
    run["jobs"] = None if run["jobs"] == -1 else run["jobs"]
    require_integer("shards", run["shards"], 1)
    if run["shards"] > MOST_SHARDS:
        raise InputError(f"shards can be at most {MOST_SHARDS:,}.")
    for key, least in (("jobs", 1), ("chunk", 1), ("shard", 0)):
        if run[key] is not None:
            require_integer(key, run[key], least)
    for key in ("figures", "recheck"):
        if not isinstance(run[key], bool):
            raise InputError(f"{key} must be true or false, not {run[key]!r}.")
    if not run["out"]:
        raise InputError("out must name a folder.")
    if run["shard"] is not None and run["shard"] >= run["shards"]:
        raise InputError(f"shard counts from 0, so it must be below shards={run['shards']}.")
    if run["shards"] > 1 and run["shard"] is None and run["cluster"] is None:
        raise InputError("With shards=N, add shard=K to run one, or cluster=slurm to submit all.")
    if run["cluster"] is not None:
        run["cluster"] = _resolved_where_possible(run["cluster"])
    run["out"] = Path(str(run["out"])).expanduser().absolute()
    return Request(experiments, folders, **run)
