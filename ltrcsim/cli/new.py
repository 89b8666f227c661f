"""new: write a study that runs as it is: a small one, or a shipped one with a method to edit."""

import json
import os
import re
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import jinja2
import yaml
from omegaconf import DictConfig

from ltrcsim.cli.starters import Starter, outcomes_for_any_model, parameters_for, starter_for
from ltrcsim.errors import InputError
from ltrcsim.study.config.compose import load_experiment, load_request
from ltrcsim.study.config.folders import options as configs_of
from ltrcsim.study.config.grid import Resolver, bundles, checked_grid, config_record
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import listing, suggestion, tell

_TEMPLATES = Path(__file__).with_name("templates")
_NO_NAMES = ("true", "false", "null", "inf", "nan")  # Hydra reads these as values
_FIRST_TRIALS = 100
# The method's name, its label and its file. With these, both languages can be in one study.
_METHODS = {
    "python": ("my_method", "My method", "my_method.py"),
    "r": ("my_r_method", "My R method", "my_method.R"),
}


def main(options: Namespace) -> None:
    folder = options.name
    name = folder.name
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name) or name.lower() in _NO_NAMES:
        raise InputError(f"A study's name must be a word of letters, digits, _ or -, not {name!r}.")
    if options.parent is not None:
        files = _extension(name, options.parent, options.language or "python")
    elif options.language is not None:
        raise InputError("--language needs an experiment to add a method to: add --from NAME.")
    else:
        files = {f"experiment/{name}.yaml": (_TEMPLATES / "study.yaml").read_text()}

    paths = [folder / file for file in files]
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} already exists.")
    for path, text in zip(paths, files.values(), strict=True):
        write_atomically(path, text)

    shown = f"./{folder}" if str(folder).startswith("-") else str(folder)
    words = ["--config-dir", shown, f"experiment={name}"]
    if options.parent is None:
        print(f"Wrote {paths[0]}. Run it with:")
    else:
        words.append(f"out={shown}/results")
        print(f"Wrote the study {paths[0]}, and the method to edit, {paths[-1]}.")
        print("Run it as it is, with trials=2 for a first look:")
    print(f"  python -m ltrcsim run {shlex.join(words)}")


def _extension(name: str, parent: str, language: str) -> dict[str, str]:
    """The text of each file, by its path: the study first, and the method last."""
    simulations = _simulations(parent)
    starter = starter_for([_first_setting(config) for config in simulations.values()])
    studies = {}
    if parent in simulations:
        studies[name] = _study(parent, simulations[parent], starter, language)
    else:
        members = {f"{name}_{member}": member for member in simulations}
        title = f"{load_experiment(parent).title}, with my method"
        studies[name] = _filled("suite.yaml.jinja", parent=parent, title=title, members=members)
        for extended, member in members.items():
            studies[extended] = _study(member, simulations[member], starter, language)

    shipped = configs_of("experiment")
    for study in studies:
        if study.lower() in shipped:
            raise InputError(f"{study} would hide the shipped experiment. Choose another name.")
    files = {f"experiment/{study}.yaml": text for study, text in studies.items()}
    file = _METHODS[language][2]
    files[file] = (_TEMPLATES / starter.name).with_suffix(Path(file).suffix).read_text()
    return files


def _simulations(parent: str) -> dict[str, DictConfig]:
    """The experiment itself or, of a suite, those that have trials."""
    shipped = configs_of("experiment")
    if parent not in shipped:
        raise InputError(
            f"There is no shipped experiment {parent!r}. {suggestion(parent, shipped)}"
        )
    experiments = load_request([f"experiment={parent}"]).experiments
    analyses = [name for name, config in experiments.items() if "generator" not in config]
    if len(analyses) == len(experiments):
        raise InputError(
            f"{parent} analyses real cohorts, and has no trials to compare methods in. Start from "
            "a simulation, such as prediction_tree. `python -m ltrcsim list` shows them all."
        )
    if analyses:
        tell(f"Left out, for having no trials: {listing(analyses)}.")
    return {name: config for name, config in experiments.items() if name not in analyses}


def _first_setting(config: DictConfig) -> dict[str, Any]:
    values = {axis: values[0] for axis, values in checked_grid(config).items()}
    return Resolver(config).at(values)


def _study(parent: str, config: DictConfig, starter: Starter, language: str) -> str:
    method, label, file = _METHODS[language]
    sections = _first_setting(config)
    parameters = parameters_for(starter, sections)
    arguments = [f"{key} = {json.dumps(value)}" for key, value in parameters.items()]
    grid = checked_grid(config)
    varying = [axis for axis, values in grid.items() if len(values) > 1]
    rate = config_record(config)["generator"].get("censoring_rate")
    return _filled(
        "extension.yaml.jinja",
        parent=parent,
        title=f"{config.title}, with my method",
        aim="To compare my method with the others, on the same data sets.",
        trials=min(config.trials, _FIRST_TRIALS),
        all_trials=load_experiment(parent).trials,
        methods=list(config.methods),
        method=method,
        label=label,
        file=file,
        language=language,
        starter=starter,
        parameters=parameters,
        r_call=f"fit_my_method(data, {', '.join(arguments)})",
        outcomes=outcomes_for_any_model(sections),
        grid=grid,
        bundled=bundles(config),
        takes_rates=str(rate).startswith("${censoring_rate:"),
        cell={axis: grid[axis][-1] for axis in varying[:2]},
    )


def _filled(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["inline"] = _inline
    return environment.get_template(template).render(values)


def _inline(value: Any) -> str:
    """As YAML on one line, in quotes if it needs them."""
    text = yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=10_000)
    return text.removesuffix("...\n").strip()
