"""Imports run one way: between folders, and between the files of a folder."""

import ast
import graphlib
import re

import pytest
from helpers import ROOT

PACKAGE = ROOT / "ltrcsim"
LAYERS = [
    "support",
    "expressions",
    "survival",
    "models.core",
    "models.trees.kernels",
    "models.trees",
]
LAYERS += ["models.forests.kernels", "models.forests", "models.regression.kernels"]
LAYERS += [
    "models.regression",
    "models.groups",
    "models.fitted",
    "models.scores",
    "models.steps",
    "models",
    "plots",
    "io",
    "datasets",
    "generators",
    "study",
]
LAYERS += ["store", "runner", "analysis", "report", "papers", "cli"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Every import counts, inside a function or under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(MODULES[module].read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


def layer_of(module):
    return next((name for name in LAYERS if f"{module}.".startswith(f"ltrcsim.{name}.")), None)


def test_every_folder_is_a_layer():
    assert all(layer_of(name) or path.parent == PACKAGE for name, path in MODULES.items())


@pytest.mark.parametrize("module", [name for name in MODULES if layer_of(name)])
def test_a_folder_imports_only_from_those_before_it(module):
    position, found = LAYERS.index(layer_of(module)), set(imports(module))
    assert not [name for name in found if layer_of(name) in LAYERS[position + 1 :]]
    libraries = {name.partition(".")[0] for name in found}
    if position < LAYERS.index("plots"):
        assert "matplotlib" not in libraries
    if position < LAYERS.index("study"):
        assert not libraries & {"hydra", "omegaconf"}


def test_no_files_import_each_other_in_a_circle():
    """The package's own __init__ is left out: it only names the public interface, lazily."""
    graph = {name: set(imports(name)) & set(MODULES) - {name, "ltrcsim"} for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("module", [name for name in MODULES if ".models" not in name])
def test_nothing_outside_the_models_reads_a_models_private_attributes(module):
    assert not re.findall(r"\b(?:model|fitted)\._[a-z]\w*", MODULES[module].read_text())


def test_python_calls_no_function_that_is_compiled_without_a_wrapper():
    """It would crash."""
    modules = {path: ast.parse(path.read_text()) for path in (ROOT / "ltrcsim").rglob("*.py")}

    def decorated(node, *names):
        return any(getattr(d, "id", "") in names for d in getattr(node, "decorator_list", ()))

    bare = {
        (".".join(path.relative_to(ROOT).with_suffix("").parts), node.name): path
        for path, module in modules.items()
        for node in module.body
        if decorated(node, "helper", "inner")
    }
    assert len(bare) > 50
    for path, module in modules.items():
        imports = [node for node in ast.walk(module) if isinstance(node, ast.ImportFrom)]
        known = {a.name for node in imports for a in node.names if (node.module, a.name) in bare}
        known |= {name for (_, name), own in bare.items() if own == path}
        for node in module.body:
            if not decorated(node, "kernel", "in_place", "helper", "inner", "inlined"):
                assert not known & {getattr(part, "id", "") for part in ast.walk(node)}, path
