"""Reading the manifests of earlier formats."""

from dataclasses import replace
from typing import Any

from ltrcsim.store.manifest import Manifest
from ltrcsim.study import outcomes
from ltrcsim.study.config.compose import load_experiment
from ltrcsim.study.config.folders import options, read_yaml
from ltrcsim.study.config.grid import resolved
from ltrcsim.study.config.labels import read_labels
from ltrcsim.study.protocols import build, outcome_traits
from ltrcsim.study.reference.declared import read_reference
from ltrcsim.support.earlier_defaults import with_earlier_defaults


def upgraded(manifest: Manifest) -> Manifest:
    """The run in today's format, with the defaults of its own time written out."""

    def stated(spec: Any) -> Any:
        if isinstance(spec, list):
            return list(map(stated, spec))
        if not isinstance(spec, dict):
            return spec
        home, _, name = str(spec.get("_target_")).rpartition(".")
        parts = {key: stated(part) for key, part in spec.items()}
        is_ours = home.partition(".")[0] == "ltrcsim"
        return with_earlier_defaults(name, parts, manifest.version) if is_ours else parts

    settings = [
        replace(
            setting,
            methods=stated(setting.methods),
            outcomes=stated(setting.outcomes),
            test_set=setting.test_set if manifest.version > 5 else {"entry": False},
        )
        for setting in manifest.settings
    ]
    manifest = replace(manifest, settings=settings, config=stated(manifest.config))
    return _with_labels_and_reference(manifest) if manifest.version == 1 else manifest


def _with_labels_and_reference(manifest: Manifest) -> Manifest:
    """Take what format 1 lacks from the shipped experiment of the same name, if there is one.

    Only shipped configs are built here, never what the results folder names.
    """
    manifest = replace(manifest, labels=read_labels(None), outcomes=_outcome_traits(manifest))
    if manifest.analyses:
        manifest = replace(manifest, analyses=_upgraded_analyses(manifest.analyses))
    if manifest.name not in options("experiment"):
        return manifest
    shipped = load_experiment(manifest.name)
    if ("generator" in shipped) != bool(manifest.settings) or "experiments" in shipped:
        return manifest
    layout = resolved(shipped, "layout") | manifest.layout
    if manifest.analyses:  # the stored methods are compared with the shipped ones
        shipped.methods = manifest.config["methods"]
    reference = read_reference(manifest.name, shipped, manifest.settings)
    return replace(manifest, layout=layout, reference=reference)


def _outcome_traits(manifest: Manifest) -> dict[str, Any]:
    specs = manifest.settings[0].outcomes if manifest.settings else {}
    homes = {name: spec["_target_"].rpartition(".") for name, spec in specs.items()}
    return {
        name: outcome_traits(getattr(outcomes, kind, None) if home == outcomes.__name__ else None)
        for name, (home, _, kind) in homes.items()
    }


def _upgraded_analyses(stored: dict[str, Any]) -> dict[str, Any]:
    for name, path in options("experiment").items():
        if "analysis" in read_yaml(path):
            analysis = build("analysis", name, resolved(load_experiment(name), "analysis"))
            if hasattr(analysis, "from_version_1"):
                return stored | analysis.from_version_1(stored)
    return stored
