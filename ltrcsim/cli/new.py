"""new: write a small study that runs as it is."""

import re
import shlex
from argparse import Namespace
from pathlib import Path

from ltrcsim.errors import InputError
from ltrcsim.support.files import write_atomically


def main(options: Namespace) -> None:
    folder, name = options.name, options.name.name
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name) or name.lower() in (
        "true",
        "false",
        "null",
        "inf",
        "nan",
    ):
        raise InputError(f"A study's name must be a word of letters, digits, _ or -, not {name!r}.")
    if (path := folder / "experiment" / f"{name}.yaml").exists():
        raise InputError(f"{path} already exists.")
    write_atomically(path, Path(__file__).with_name("new_study.yaml").read_bytes())
    words = [
        "--config-dir",
        f"./{folder}" if str(folder).startswith("-") else str(folder),
        f"experiment={name}",
    ]
    print(f"Wrote {path}. Run it with:\n  python -m ltrcsim run {shlex.join(words)}")
