"""A digest of what a plug-in's source does. Comments, layout and folder do not count."""

import ast
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.store.r_code import r_tokens, sourced_files
from ltrcsim.store.revisions import raised_revisions
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import build, is_r_method
from ltrcsim.support.digests import digest

_DOTTED = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_R_CODE = ("code", "predict", "source")
_REFLECTION = {"globals", "eval", "exec", "vars", "modules", "__subclasses__"}

Finder = Callable[[str], Path | None]  # gives a module's file, if that is a user's


class PlugInCode:
    """Reads plug-ins' files into `sources` as it meets them. It imports nothing."""

    def __init__(self, sources: Sources, find: Finder | None = None) -> None:
        self._sources = sources
        self._find = find or _users_file
        self.modules_met: set[str] = set()  # behind all the names that it was asked about
        self._statements_of = cache(self._statements)
        self._digest_of = cache(self._digest)

    def of(self, spec: Any) -> list[str]:
        """A digest for each name in a config that leads to a user's file, as a `_target_` does."""
        if is_r_method(spec):
            return [build("method", "in R", spec).code_digest(), *self._sourced_by(spec)]
        if isinstance(spec, dict | list):
            parts = spec.values() if isinstance(spec, dict) else spec
            return [found for part in parts for found in self.of(part)]
        is_name = isinstance(spec, str) and _DOTTED.fullmatch(spec)
        return [found] if is_name and (found := self._digest_of(spec)) else []

    def without_folders(self, spec: Any) -> Any:
        """The config, with each plug-in named by its last word, so that its file can move."""
        if is_r_method(spec):
            return {key: value for key, value in spec.items() if key not in _R_CODE}
        if isinstance(spec, dict) and set(spec) == {"file", "digest"}:
            return spec["digest"]
        if isinstance(spec, dict):
            return {str(key): self.without_folders(value) for key, value in spec.items()}
        if isinstance(spec, list):
            return [self.without_folders(value) for value in spec]
        return spec.rpartition(".")[2] if self.of(spec) else spec

    def modules_behind(self, name: str) -> set[str]:
        """The user's modules that a name in a config depends on."""
        return {module for module, _ in self._statements_of(name)}

    def names_behind(self, name: str) -> set[str]:
        """Every name in the code that it depends on."""
        statements = (each for _, needed in self._statements_of(name) for each in needed)
        return {used for statement in statements for used in _names(statement)}

    def _sourced_by(self, spec: dict[str, Any]) -> list[str]:
        source = self._sources.texts.get(spec.get("source") or "", "")
        files = sourced_files(f"{spec['code']}\n{spec.get('predict') or ''}\n{source}")
        return [digest(r_tokens(text)) for text in files.values()]

    def _digest(self, name: str) -> str:
        if not self._statements_of(name):
            return ""
        texts = ("".join(map(self._text, needed)) for _, needed in self._statements_of(name))
        return digest([sorted(filter(None, texts)), raised_revisions(self.names_behind(name))])

    def _statements(self, name: str) -> list[tuple[str, list[ast.stmt]]]:
        """Each module that a name leads to, with the statements of it that count."""
        if not _DOTTED.fullmatch(name):
            return []
        if name.startswith("__main__."):
            raise InputError(f"{name} must be defined in a file that workers can import.")
        words = name.split(".")
        prefixes = (".".join(words[:k]) for k in range(len(words), 0, -1))
        if (home := next((module for module in prefixes if self._read(module)), None)) is None:
            return []
        wanted = words[home.count(".") + 1 :][:1]
        pending, seen, statements = [(home, wanted)], set(), []
        while pending:
            module, wanted = pending.pop()
            if (module, *wanted) not in seen and self._read(module):
                seen.add((module, *wanted))
                needed = _needed(self._parse(module), wanted, self._find)
                statements.append((module, needed))
                self.modules_met.add(module)
                imported = self._imports(module, needed)
                pending += [(other, []) for other in imported if other != module]
        return statements

    def _text(self, statement: ast.stmt) -> str:
        """An import from a user's file counts by the names that it binds, not by the file's."""
        if isinstance(statement, ast.ImportFrom) and (
            statement.level or self._read(statement.module or "")
        ):
            return repr([(alias.name, alias.asname) for alias in statement.names])
        return ast.unparse(statement) + "\n"

    def _read(self, module: str) -> bool:
        if module not in self._sources.files and (path := self._find(module)):
            self._sources.files[module] = path, path.read_bytes()
            self._read(module.rpartition(".")[0])
        return module in self._sources.files

    def _parse(self, module: str) -> ast.Module:
        path, content = self._sources.files[module]
        try:
            tree = ast.parse(content)
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{path} is not valid Python: {error}") from error
        return _without_docstrings(tree)

    def _imports(self, module: str, statements: list[ast.stmt]) -> Iterator[str]:
        is_package = self._sources.files[module][0].stem == "__init__"
        package = module if is_package else module.rpartition(".")[0]
        yield package
        for node in (node for statement in statements for node in ast.walk(statement)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def module_digest(content: bytes) -> str:
    """Of a whole Python file, less its comments and layout."""
    try:
        return digest(ast.unparse(_without_docstrings(ast.parse(content))))
    except (SyntaxError, ValueError):
        return digest(content)


def _without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    return tree


def _needed(tree: ast.Module, wanted: list[str], find: Finder) -> list[ast.stmt]:
    """The statements that `wanted` may depend on: all but the definitions that it never names."""
    if not wanted or _REFLECTION & set(_names(tree)):
        return tree.body
    names, kept = set(wanted), set()
    binds = {statement: _binds(statement, find) for statement in tree.body}
    while more := [
        s for s in tree.body if s not in kept and not (binds[s] and binds[s].isdisjoint(names))
    ]:
        kept.update(more)
        names.update(name for statement in more for name in _names(statement))
    return [statement for statement in tree.body if statement in kept]


def _binds(statement: ast.stmt, find: Finder) -> set[str]:
    """The names that a statement defines, if it does nothing else."""
    if isinstance(statement, _DEFINITIONS):
        is_plain = all(
            "dataclass" in ast.unparse(decorator) for decorator in statement.decorator_list
        )
        return {statement.name} if is_plain else set()
    if isinstance(statement, ast.Import | ast.ImportFrom):
        home = getattr(statement, "module", None) or statement.names[0].name
        is_users = getattr(statement, "level", 0) or find(home)
        names = {(alias.asname or alias.name).partition(".")[0] for alias in statement.names}
        return set() if is_users or "*" in names else names
    return set()


def _names(node: ast.AST) -> Iterator[str]:
    for part in ast.walk(node):
        if isinstance(part, ast.Name | ast.Attribute | ast.alias):
            yield getattr(part, "id", None) or getattr(part, "attr", None) or vars(part)["name"]


def _users_file(module: str) -> Path | None:
    """A module's Python file, unless it is ours, Python's or a released library's."""
    top, *rest = module.split(".")
    is_ours = top == "ltrcsim" and rest[:1] != ["papers"]  # a paper's code counts as a user's
    if is_ours or top in ("", "__main__") or top in sys.stdlib_module_names:
        return None
    try:
        spec = find_spec(top) if top == "ltrcsim" else PathFinder.find_spec(top) or find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    places = [Path(folder, *rest) for folder in spec.submodule_search_locations or ()]
    files = [file for place in places for file in (place / "__init__.py", place.with_suffix(".py"))]
    files = files if rest else [Path(spec.origin or "")]
    path = next((file for file in files if file.suffix == ".py" and file.is_file()), None)
    if path is not None and is_installed(path):
        return path if top in {"ltrcsim", *_installed_from_folders()} else None
    return path


def is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


@cache
def _installed_from_folders() -> set[str]:
    """Packages that pip built from a folder or a repository. They change with no new version."""
    names: set[str] = set()
    for distribution in metadata.distributions():
        origin = json.loads(distribution.read_text("direct_url.json") or "{}")
        if {"dir_info", "vcs_info"} & set(origin):
            names |= {file.parts[0].removesuffix(".py") for file in distribution.files or ()}
    return names
