"""The key of a measurement: a digest of all that its values are known to depend on."""

import json
import sys
from functools import cache
from importlib import metadata
from typing import Any

from ltrcsim import __version__
from ltrcsim.store.plug_in_code import PlugInCode
from ltrcsim.store.revisions import raised_revisions
from ltrcsim.study.comparable import SCORES, our_name
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import are_ours, targets
from ltrcsim.study.setting import DATA, KEY_PARTS, Setting
from ltrcsim.support.digests import digest

CHANGED_DATA = "+"  # in a key, before the digest of the data files that have changed
_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "scikit-learn",
    "pyarrow",
    "hydra-core",
    "lifelines",
)


@cache
def package_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"python": sys.version.split()[0], "ltrcsim": __version__, **libraries}


class Keys:
    def __init__(self, sources: Sources) -> None:
        self.code = PlugInCode(sources)
        self._digests = cache(self._describe)

    def of(self, seed: int, setting: Setting, method: str, outcome: str) -> str:
        """The seed, then digests of the design, the method, the outcome and their code."""
        measured = None if method == DATA else setting.outcomes[outcome]
        configs, codes = zip(
            # A design's digest keeps its order, since that is the order of the covariates.
            self._digests(json.dumps([setting.generator, setting.data_key]), True),
            self._digests(json.dumps([method, setting.methods.get(method)]), False),
            self._digests(json.dumps([outcome, measured, *_test_set(setting, measured)]), False),
            strict=True,
        )
        return "-".join([str(seed), *configs, f"r{digest(codes, 10)}"])

    def _describe(self, text: str, keeps_order: bool) -> tuple[str, Any]:
        spec = json.loads(text)
        plain = self.code.without_folders(spec)
        code = sorted(self.code.of(spec)), own_revisions(spec)
        return digest(json.dumps(plain) if keeps_order else plain, 10), code


def _test_set(setting: Setting, outcome: Any) -> list[Any]:
    """What sets an outcome's test set apart from n new subjects at time 0."""
    if outcome is None or (are_ours(outcome) and our_name(outcome) not in SCORES):
        return []
    generator = setting.generator
    can_enter = any(generator.get(key) for key in ("entry", "truncation", "switches"))
    can_enter |= not are_ours(generator) and our_name(outcome) in SCORES
    rules = {"n": setting.test_set.get("n"), "entry": can_enter and "entry" not in setting.test_set}
    return [rules] if any(rules.values()) else []


def key_of_our_code(specs: list[Any]) -> str:
    """A key's last part, for a design, a method and an outcome that use no plug-in."""
    return f"r{digest([([], own_revisions(spec)) for spec in specs], 10)}"


def own_revisions(spec: Any) -> dict[str, int]:
    ours = (target for target in targets(spec) if target.startswith("ltrcsim."))
    return raised_revisions(target.rpartition(".")[2] for target in ours)


def is_version_1(key: str) -> bool:
    return not key.split("-")[4].startswith("r")


def what_changed(old: str, new: str) -> str:
    if is_version_1(old) != is_version_1(new):
        return "seed" if old.split("-")[0] != new.split("-")[0] else "config or the results"
    if old.partition(CHANGED_DATA)[0] == new.partition(CHANGED_DATA)[0]:
        return "data file"
    parts = zip(KEY_PARTS, old.split("-"), new.split("-"), strict=False)
    return " and ".join(name for name, before, now in parts if before != now) or "results"
