"""Running exactly the plug-in code that a run recorded.

A run reads its plug-ins' files once. The parent, its workers and its Slurm tasks all import those
bytes, whatever has been imported before and whatever is edited later.
"""

import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.study.r.process import close_processes


@dataclass
class Sources:
    """The files by module name. It is also the finder that imports them."""

    files: dict[str, tuple[Path, bytes]] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)  # the user's config folders
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    texts: dict[str, str] = field(default_factory=dict)  # of R files, as configs name them
    copies: dict[str, Path] = field(default_factory=dict)  # for tracebacks, by module name
    # For each experiment, the modules whose code is in its keys. Others are only found later.
    keyed: dict[str, set[str]] = field(default_factory=dict)
    _put_aside: dict[str, Any] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_put_aside": {}}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.files:
            return None
        file, content = self.files[name]
        loader = _Loader(name, file, content, self.copies.get(name, file))
        return spec_from_file_location(name, file, loader=loader)

    def find_text(self, name: str) -> Path:
        """The R file that a config names."""
        for path in (*(folder / name for folder in self.folders), Path(name)):
            if path.is_file():
                return path
        raise InputError(f"There is no file {name!r}, in a config folder or from here.")

    def install(self) -> dict[str, Any]:
        """Make later imports use these files. Return the modules that this puts aside."""
        if any(getattr(finder, "run", None) == self.run for finder in sys.meta_path):
            return {}
        sys.meta_path[:] = [self, *(f for f in sys.meta_path if not isinstance(f, Sources))]
        sys.path[:0] = [str(folder) for folder in self.folders if str(folder) not in sys.path]
        return self._forget_modules()

    def refresh(self) -> None:
        """After more files were read: put aside their modules too, if the caller had any."""
        if self in sys.meta_path:
            self._put_aside = self._forget_modules() | self._put_aside

    @contextmanager
    def in_use(self, keep_r: bool = False) -> Iterator[None]:
        """Leave the caller's own imports as they were. With `keep_r`, R's fits still predict."""
        self._put_aside = self.install()
        try:
            yield
        finally:
            if not keep_r:
                close_processes()
            sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]
            self._forget_modules()
            sys.modules.update({k: m for k, m in self._put_aside.items() if not _is_recorded(m)})
            self._put_aside = {}

    def _forget_modules(self) -> dict[str, Any]:
        """Those recorded, and any other in a config folder: its name may have been computed."""
        names = {name.partition(".")[0] for name in self.files}
        for folder in self.folders:
            names |= {path.stem for path in folder.glob("*") if _is_imported_from(path)}
        names -= {"ltrcsim", "__main__"}
        return {
            name: sys.modules.pop(name)
            for name in list(sys.modules)
            if name.partition(".")[0] in names
        }


def recorded_text(name: str) -> str:
    """A file as the run in progress first read it, or else as it is now."""
    sources = next((finder for finder in sys.meta_path if isinstance(finder, Sources)), Sources())
    if name not in sources.texts:
        path = sources.find_text(name)
        try:
            text = path.read_text("utf-8-sig")
        except UnicodeDecodeError as error:
            raise InputError(f"{path} is not in UTF-8. Save it again as that.") from error
        sources.texts[name] = text
    return sources.texts[name]


def is_recorded_code(module_globals: Mapping[str, Any]) -> bool:
    return isinstance(module_globals.get("__loader__"), _Loader)


def _is_recorded(module: Any) -> bool:
    return isinstance(getattr(module, "__loader__", None), _Loader)


def _is_imported_from(path: Path) -> bool:
    module = sys.modules.get(path.stem)
    return str(path) in (getattr(module, "__file__", None), *getattr(module, "__path__", ()))


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: Path, content: bytes, shown: Path) -> None:
        super().__init__(name, str(file))
        self._content = content
        self._shown = shown

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self._content, self._shown, "exec", dont_inherit=True)
