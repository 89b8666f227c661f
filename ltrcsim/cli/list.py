"""list: the configs that a run can name."""

from argparse import Namespace
from pathlib import Path

import yaml

from ltrcsim.study.config.folders import CONFIG_GROUPS, use_config_dirs
from ltrcsim.study.config.folders import options as configs_of


def main(options: Namespace) -> None:
    folders = use_config_dirs(options.config_dir)
    experiments = configs_of("experiment", folders)
    width = max(map(len, experiments))
    print("experiment")
    for name, path in experiments.items():
        print(f"  {name:{width}}  {_title(path)}".rstrip())
    for group in CONFIG_GROUPS[1:]:
        print(f"{group}\n  {', '.join(configs_of(group, folders))}")


def _title(path: Path) -> str:
    try:
        return str(yaml.safe_load(path.read_bytes()).get("title", ""))
    except (AttributeError, yaml.YAMLError):
        return "(not a readable config)"
