"""Finding an experiment, a setting or a method by the text of its name."""

from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.setting import Setting, describe_values
from ltrcsim.support.words import quoted, suggestion
from ltrcsim.survival.columns import label


def chosen(key: str, keys: dict[str, str], choices: list[Any]) -> Any:
    """The choice that `keys` names, which may be left out if it is the only one."""
    by_text = {text: choice for choice in choices for text in (label(choice), str(choice))}
    if key not in keys and len(choices) == 1:
        return choices[0]
    if key not in keys:
        raise InputError(f"Add {key}=VALUE, one of {quoted(choices, 20) or 'the simulations run'}.")
    if (text := keys.pop(key)) not in by_text:
        raise InputError(f"There is no {key}={text}. {suggestion(text, by_text)}")
    return by_text[text]


def chosen_setting(manifest: Manifest, keys: dict[str, str]) -> Setting:
    values = {axis: chosen(axis, keys, known) for axis, known in manifest.grid.items()}
    for setting in manifest.settings:
        if setting.values == values:
            return setting
    raise InputError(f"{manifest.name} leaves out the setting {describe_values(values)}.")
