"""Keeping a library from importing a module that it will hardly ever use."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


@contextmanager
def deferred(name: str) -> Iterator[None]:
    """Within this, `import name` does nothing. Any use of the module loads it after all."""
    package, _, member = name.rpartition(".")
    siblings = vars(import_module(package)) if package else {}

    def withdraw() -> None:
        for place, key in ((sys.modules, name), (siblings, member)):
            if place.get(key) is stand_in:
                del place[key]

    def load(attribute: str) -> Any:
        withdraw()
        return getattr(import_module(name), attribute)

    stand_in = ModuleType(name)
    vars(stand_in)["__getattr__"] = load
    siblings.setdefault(member, sys.modules.setdefault(name, stand_in))
    try:
        yield
    finally:
        withdraw()
