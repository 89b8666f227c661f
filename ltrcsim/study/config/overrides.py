"""Reading and writing Hydra's key=value overrides."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import OverrideParseException

from ltrcsim.errors import InputError

_EXPRESSION = re.compile(
    r"(?![\"'\[{]|(range|choice|sort|shuffle|int|float|str|bool)\((?!\[)).*[(^<>=]"
)


def hydra_text(value: object) -> str:
    """Quote a path or a name for Hydra's override grammar."""
    return QuotedString(str(value).replace("${", "\\${"), Quote.double).with_quotes()


def hydra_value(value: Any) -> str:
    """Write a Python value in Hydra's override grammar."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{hydra_value(part)}" for key, part in value.items()) + "}"
    if isinstance(value, str | Path):
        return hydra_text(value)
    if isinstance(value, Iterable):
        return f"[{','.join(map(hydra_value, value))}]"
    return "null" if value is None else str(value)


def parse_overrides(arguments: Sequence[str]) -> list[Override]:
    parser, overrides = OverridesParser.create(), []
    for argument in arguments:
        # A path is text, whatever Hydra would make of it.
        if re.match(r"out=[^'\"]", argument) and "${" not in argument:
            argument = f"out={hydra_text(argument[4:])}"
        # So is an expression, which Hydra would take for a call of one of its own functions.
        key, _, value = argument.partition("=")
        if re.fullmatch(r"\+{0,2}generator\.[\w.]+", key) and _EXPRESSION.match(value):
            argument = f"{key}={QuotedString(value, Quote.single).with_quotes()}"
        try:
            overrides += parser.parse_overrides([_with_plain_key(argument, parser)])
        except OverrideParseException as error:
            raise InputError(
                f"Cannot read {argument!r}. Write key=value, as in trials=100 or 'grid.n=[100]'. "
                "An expression in a list needs quotes, as in 'grid.rate=[\"log(2)/5\"]'."
            ) from error
    return overrides


def _with_plain_key(argument: str, parser: OverridesParser) -> str:
    """Hydra's keys cannot hold * or :, so write a.x1*x2=0 as the mapping a={x1*x2:0}."""
    match = re.fullmatch(r"([+\w.]+)\.(\w+[*:][\w*:.]+)=(.*)", argument)
    if match is None:
        return argument
    parent, rest, value = match.groups()
    (plain,) = parser.parse_overrides([f"key={value}"])
    values = list(plain.sweep_string_iterator()) if plain.is_sweep_override() else [value]
    for key in reversed(rest.replace(":", "\\:").split(".")):
        values = [f"{{{key}:{value}}}" for value in values]
    return f"{parent}={','.join(values)}"
