"""What a run set out to do, as plain data. Reading a manifest never runs code."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.study.setting import Measurement, Setting, TrueValue
from ltrcsim.support.digests import digest
from ltrcsim.support.files import write_atomically
from ltrcsim.support.own_files import LEDGER, is_own, open_ledger, remove_own, write_own
from ltrcsim.support.words import listing

FORMAT, VERSION = "ltrcsim-run", 6
FILE, EARLIER = "manifest.json", "earlier"
_PAIRS = "__pairs__"
# What `report` makes from a store, in an experiment's folder and in the one above it.
TABLE_FILES = [
    f"{name}.csv"
    for name in ("summary", "tests", "rates", "fits", "published", "selection", "performance")
]
TABLE_FILES += ["truths.csv", "estimates.csv", "power.csv", "tables.md", "tables.tex"]
TABLES = "tables"  # the folder with a LaTeX file for each table
PAGE_FILES = ["report.html", "verdict.md", "claims.csv"]


class NewerFormatError(InputError):
    """The results were written by a later release."""


@dataclass(frozen=True)
class Manifest:
    """A simulation has `settings`. An analysis without trials has `analyses` instead."""

    name: str
    title: str
    seed: int
    config: dict[str, Any]
    versions: dict[str, str]
    trials: int = 0
    grid: dict[str, list[Any]] = field(default_factory=dict)
    layout: dict[str, Any] = field(default_factory=dict)
    settings: list[Setting] = field(default_factory=list)
    true_trees: list[Any] = field(default_factory=list)
    densities: dict[str, Any] = field(default_factory=dict)
    analyses: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)
    reference: dict[str, Any] = field(default_factory=dict)
    outcomes: dict[str, Any] = field(
        default_factory=dict
    )  # each one's kind, and which way is better
    target_mcse: dict[str, float] = field(default_factory=dict)
    target_power: dict[str, float] = field(default_factory=dict)  # by its axis
    version: int = VERSION  # of the file that this was read from
    identity: str = field(default="", compare=False)  # its checksum, which names the run's origin


def table_files(folder: Path) -> list[Path]:
    """Every file that `report` may have made from an experiment's store, but for the figures."""
    since_ledgers = ["differences.csv", "methods.tex"]  # so never taken for an earlier release's
    named = [folder / name for name in (*TABLE_FILES, *since_ledgers)]
    return named + sorted((folder / TABLES).glob("*.tex"))


def open_ledgers(out: Path, folders: Iterable[Path]) -> None:
    """A run that is there without ledgers is an earlier release's, and so are its tables."""
    has_runs = (out / FILE).exists() or out.parent.name == EARLIER or any(out.glob(f"*/{FILE}"))
    is_earlier = has_runs and not (out / LEDGER).exists()
    for folder in folders:
        is_ours = (folder / FILE).exists() or (is_earlier and (folder / "tables.md").exists())
        open_ledger(folder, [*TABLE_FILES, *PAGE_FILES * (folder == out)] if is_ours else [])
    open_ledger(out, PAGE_FILES if has_runs else [])


def write_manifest(folder: Path, manifest: Manifest) -> Manifest:
    """A different manifest already there moves to earlier/, with the tables made from it.

    It still describes stored trials, and commands can read it there. Return the new one, with its
    identity.
    """
    content = _with_text_keys(asdict(manifest))
    del content["version"], content["identity"]
    for setting in content["settings"]:
        setting["series"] = setting.pop("measurements")
    document = {"format": FORMAT, "version": VERSION, "checksum": digest(content), "run": content}
    text, path = json.dumps(document, separators=(",", ":")).encode() + b"\n", folder / FILE
    manifest = replace(manifest, identity=document["checksum"])
    open_ledgers(folder.parent, [folder])
    if path.exists():
        if (earlier := path.read_bytes()) == text:
            return manifest
        kept = folder / EARLIER / f"manifest-{digest(earlier)}"
        write_atomically(kept.with_suffix(".json"), earlier)
        for table in filter(is_own, table_files(folder)):
            with suppress(FileNotFoundError):  # another shard may have moved it
                write_own(kept / table.relative_to(folder), table.read_bytes())
                table.unlink()
        for name in PAGE_FILES:
            remove_own(folder.parent / name)
    write_atomically(path, text)
    return manifest


def read_manifest(folder: Path) -> Manifest:
    """`folder` may also be the file of an earlier manifest."""
    path = folder if folder.is_file() else folder / FILE
    try:
        document = json.loads(path.read_bytes())
        if document["format"] == FORMAT and document["version"] > VERSION:
            raise NewerFormatError(
                f"{path} has format version {document['version']}, and this release reads "
                f"version {VERSION}. Upgrade ltrcsim."
            )
        content = document["run"]
        if digest(content) != document["checksum"]:
            raise ValueError("its checksum differs")
        content = json.loads(json.dumps(content), object_hook=_with_own_keys)
        settings = [_setting(**setting) for setting in content["settings"]]
        content |= {"settings": settings, "identity": document["checksum"]}
        return Manifest(**content, version=document["version"])
    except NewerFormatError:
        raise
    except (LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or was edited ({error}). Running the experiment again rewrites "
            "it and keeps the stored trials."
        ) from error


def _with_text_keys(node: Any) -> Any:
    """JSON would turn the key 1 into "1", so such a mapping goes as a list of pairs."""
    if isinstance(node, list | tuple):
        return [_with_text_keys(part) for part in node]
    if not isinstance(node, dict):
        return node
    plain = {key: _with_text_keys(value) for key, value in node.items()}
    return plain if all(isinstance(key, str) for key in node) else {_PAIRS: list(plain.items())}


def _with_own_keys(mapping: dict[str, Any]) -> dict[Any, Any]:
    return dict(mapping[_PAIRS]) if list(mapping) == [_PAIRS] else mapping


def _setting(series: list[list[str]], **rest: Any) -> Setting:
    found = {name: TrueValue(*entry) for name, entry in rest.pop("found_truths", {}).items()}
    return Setting(
        **rest, found_truths=found, measurements=[Measurement(*entry) for entry in series]
    )


def experiment_folders(out: Path) -> Iterator[Path]:
    """The experiments under `out` by name, or `out` itself if it is one or an earlier manifest."""
    if out.is_file() and out.parent.name == EARLIER:
        return iter([out])
    if not out.is_dir():
        raise InputError(f"There is no folder {out}.")
    found = [out] if (out / FILE).exists() else sorted(p.parent for p in out.glob(f"*/{FILE}"))
    if not found:
        message = f"{out} holds no results: it has no <experiment>/{FILE}."
        inner = sorted({str(path.parent.parent) for path in out.glob(f"*/*/{FILE}")})
        if inner:  # as after a multirun
            message += f" Name one of its folders that do: {listing(inner)}."
        raise InputError(message)
    return iter(found)
