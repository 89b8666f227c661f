"""An experiment's grid, and its generator, methods and outcomes at each point of it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ltrcsim.errors import InputError
from ltrcsim.expressions.arithmetic import worked_out
from ltrcsim.study.config.interpolation import as_read, joining_values
from ltrcsim.study.config.resolvers import register_resolvers
from ltrcsim.support.checks import (
    as_whole,
    require_choice,
    require_integer,
    require_keys,
    require_number,
)

MOST_SETTINGS = 100_000
MOST_TEST_SUBJECTS = 200_000
RUN_KEYS = ("out", "jobs", "chunk", "shard", "shards", "figures", "recheck", "cluster")
SECTIONS = ("generator", "methods", "outcomes")
# The columns of the results' own tables.
_RESERVED = {
    "experiment",
    "method",
    "outcome",
    "mean",
    "mcse",
    "trials",
    "failed",
    "trial",
    "value",
}
_RESERVED |= {"error", "other", "published", "p", "z", "pairs", "table", "chi_squared"}
_RESERVED |= {"q1", "q3", "whisker_low", "whisker_high", "median_difference", "p_less", "p_greater"}
_RESERVED |= {"p_holm", "fits_warned", "fit_seconds"}
_OF_ONE_PROCESS = (*RUN_KEYS, "setting")

Entry = tuple[str, Any]  # a section, and a key in it

_reading: ContextVar[tuple[dict[str, Any], set[str]]] = ContextVar("reading")


def _read_axis(position: int) -> Any:
    values, read = _reading.get()
    read.add(axis := list(values)[position])
    return values[axis]


OmegaConf.register_new_resolver("ltrcsim_axis", _read_axis, replace=True)
register_resolvers()


class Resolver:
    """Fills in ${setting.NAME}.

    OmegaConf takes a millisecond for each interpolation. So each entry of a section is resolved
    only once for each combination of the values that it reads.
    """

    def __init__(self, config: DictConfig) -> None:
        self._config = joining_values(config)
        # By entry, then by the names that it read, and then by their values.
        self._known: defaultdict[Entry, dict[tuple[str, ...], dict[str, Any]]] = defaultdict(dict)
        self._names: list[str] | None = None
        self._bundles = bundles(config)
        # The axis that each name of a setting belongs to, if it is not one itself.
        self.owners = {
            name: axis
            for axis, by_value in self._bundles.items()
            for name in next(iter(by_value.values()))
        }
        self.names_read: set[str] = set()  # in all calls
        self._sections = (*SECTIONS, *(k for k in ("estimands", "derived") if declares(config, k)))
        self.axes_read: dict[str, set[str]] = {}  # by section, in the latest call

    def at(self, values: dict[str, Any]) -> dict[str, Any]:
        for axis, by_value in self._bundles.items():
            values = values | by_value[values[axis]]
        if self._names != list(values):
            self._names = list(values)
            self._known.clear()
            self._config.setting = {axis: f"${{ltrcsim_axis:{k}}}" for k, axis in enumerate(values)}
        specs = {}
        for section in self._sections:
            read: set[str] = set()
            specs[section] = self._section(section, values, read) or {}
            self.axes_read[section] = {self.owners.get(name, name) for name in read}
            self.names_read |= read
        return _with_limits_apart(specs) | {"test_set": self._test_set(values)}

    def _test_set(self, values: dict[str, Any]) -> dict[str, Any]:
        """The keys test_n and test_entry, unless they are at their defaults."""
        read: set[str] = set()
        n = as_whole(worked_out(self._section("test_n", values, read)))
        enters = self._section("test_entry", values, read)
        self.axes_read["test_set"] = {self.owners.get(name, name) for name in read}
        self.names_read |= read
        if not isinstance(enters, bool | None):
            raise InputError(f"test_entry must be true or false, not {enters!r}.")
        test_set: dict[str, Any] = {"entry": False} if enters is False else {}
        if n is not None:
            require_integer("test_n", n, 1)
            require_number("test_n", n, 1, MOST_TEST_SUBJECTS)
            test_set["n"] = n
        return test_set

    def _section(self, section: str, values: dict[str, Any], read: set[str]) -> Any:
        """It adds the names of the values that it reads to `read`."""
        _reading.set((values, read))
        with _explaining_faults(section):
            written = self._config.get(section)
            if not isinstance(written, DictConfig) or OmegaConf.is_interpolation(
                self._config, section
            ):  # the setting chooses all of it
                return as_read(section, _plain(written))
            entries = {}
            for key in written:
                entries[key], names = self._entry(written, (section, key), values)
                read.update(names)
        return as_read(section, entries)

    def _entry(
        self, written: DictConfig, entry: Entry, values: dict[str, Any]
    ) -> tuple[Any, tuple[str, ...]]:
        """Its value, and the names that it reads."""
        for names, by_values in self._known[entry].items():
            their_values = repr([values[name] for name in names])
            if their_values in by_values:
                return by_values[their_values], names
        read: set[str] = set()
        _reading.set((values, read))
        value = _plain(written[entry[1]])
        names = tuple(sorted(read))
        self._known[entry].setdefault(names, {})[repr([values[name] for name in names])] = value
        return value, names


def _with_limits_apart(specs: dict[str, Any]) -> dict[str, Any]:
    """An outcome's `methods` say where it is measured, and are no parameter of its class."""
    outcomes, limited = {}, {}
    for name, spec in specs["outcomes"].items():
        outcomes[name] = spec
        if isinstance(spec, dict) and isinstance(methods := spec.get("methods"), list):
            for method in methods:
                require_choice(f"Each of outcomes.{name}.methods", method, *specs["methods"])
            outcomes[name] = {key: part for key, part in spec.items() if key != "methods"}
            limited[name] = methods
    return specs | {"outcomes": outcomes, "limited": limited} if limited else specs


def declared(config: DictConfig, key: str) -> Any:
    """An optional section such as `labels`, unless the config uses that key as its own table."""
    return resolved(config, key) if declares(config, key) else None


def declares(config: DictConfig, key: str) -> bool:
    return key in config and not refers_to(json.dumps(config_record(config)), key)


def refers_to(text: str, key: str) -> bool:
    """Whether any interpolation in a config's text reads this top-level key."""
    return bool(re.search(rf"\$\{{\s*(oc\.[\w.]+:\s*)?\.*{re.escape(key)}\s*[.,\[}}]", text))


def resolved(config: DictConfig, key: str) -> Any:
    """A top-level key's value, with its interpolations filled in."""
    written = OmegaConf.to_container(OmegaConf.masked_copy(config, key)) if key in config else None
    if "${" in str(written):
        config = joining_values(config)
    with _explaining_faults(key):
        return as_read(key, _plain(config.get(key)))


def _plain(value: Any) -> Any:
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
    return value


@contextmanager
def _explaining_faults(key: str) -> Iterator[None]:
    try:
        yield
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0].rpartition("while resolving interpolation: ")[2]
        raise InputError(f"Cannot resolve {key}: {cause}") from error


def config_record(config: DictConfig) -> dict[str, Any]:
    """The config as JSON holds it, less the keys that cannot change a result."""
    whole: Any = OmegaConf.to_container(config)
    return json.loads(json.dumps({k: v for k, v in whole.items() if k not in _OF_ONE_PROCESS}))


def checked_grid(config: DictConfig) -> dict[str, list[Any]]:
    grid, size = resolved(config, "grid"), 1
    if not isinstance(grid, dict):
        raise InputError("grid must map each name to a list of values.")
    for axis, values in grid.items():
        values = grid[axis] = list(values) if isinstance(values, list | dict) else [values]
        if not isinstance(axis, str):
            raise InputError(f"YAML reads the name of grid.{axis} as a value. Put it in quotes.")
        if axis in _RESERVED:
            raise InputError(f"grid.{axis} would clash with a column of the results. Rename it.")
        if not values or not all(isinstance(value, str | int | float) for value in values):
            raise InputError(f"grid.{axis} must list one or more numbers or words, not {values}.")
        if len(set(values)) < len(values):
            raise InputError(f"grid.{axis} repeats a value: {values}.")
        size *= len(values)
    if size > MOST_SETTINGS:
        raise InputError(f"The grid has {size:,} settings, and the limit is {MOST_SETTINGS:,}.")
    return grid


def bundles(config: DictConfig) -> dict[str, dict[Any, dict[str, Any]]]:
    """The axes whose values each name several others, which change together."""
    grid = resolved(config, "grid")
    found = {axis: values for axis, values in grid.items() if isinstance(values, dict)}
    taken = set(grid)
    for axis, by_value in found.items():
        first = next(iter(by_value.values()))
        for value, bundle in by_value.items():
            if not isinstance(bundle, dict) or not bundle:
                raise InputError(f"grid.{axis}.{value} must map names to values, as in {{n: 100}}.")
            require_keys(f"grid.{axis}.{value}", bundle, list(first))
        if clash := taken & set(first):
            raise InputError(f"The grid sets {min(clash)!r} in two places.")
        taken |= set(first)
    return found
