"""list: the configs that a run can name."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import yaml

from ltrcsim.study import outcomes
from ltrcsim.study.comparable import our_name
from ltrcsim.study.config.folders import CONFIG_GROUPS, use_config_dirs
from ltrcsim.study.config.folders import options as configs_of
from ltrcsim.study.protocols import parts_of


def main(options: Namespace) -> None:
    folders = use_config_dirs(options.config_dir)
    experiments = configs_of("experiment", folders)
    width = max(map(len, experiments))
    print("experiment")
    for name, path in experiments.items():
        print(f"  {name:{width}}  {_title(path)}".rstrip())
    for group in CONFIG_GROUPS[1:]:
        configs = configs_of(group, folders)
        print(group)
        if group != "outcome":
            print(f"  {', '.join(configs)}")
            continue
        width = max(map(len, configs))
        for name, path in configs.items():
            for line in _about_outcome(path):
                print(f"  {name:{width}}  {line}".rstrip())
                name = ""


def _about_outcome(path: Path) -> list[str]:
    """What one of ours is, and what it needs. A plug-in's code is never run for this."""
    try:
        names = [our_name(part) for _, part in parts_of(yaml.safe_load(path.read_bytes()))]
    except yaml.YAMLError:
        return ["(not a readable config)"]
    kind: Any = next((getattr(outcomes, name) for name in names if name in dir(outcomes)), None)
    if kind is None:
        return [""]
    needs = getattr(kind, "needs", None) or " and ".join(kind.model_needs)
    summary = str(kind.__doc__).splitlines()[0].replace("`", "")
    return [summary, f"It needs a model with {needs}."]


def _title(path: Path) -> str:
    try:
        return str(yaml.safe_load(path.read_bytes()).get("title", ""))
    except (AttributeError, yaml.YAMLError):
        return "(not a readable config)"
