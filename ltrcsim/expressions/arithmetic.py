"""A config's number that is written as arithmetic, as in ${setting.landmark} + 3."""

from typing import Any

from ltrcsim.errors import InputError
from ltrcsim.expressions.columns import Columns
from ltrcsim.expressions.nodes import Timing
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.source import Source


def worked_out(value: Any) -> Any:
    """Anything but such text stays as it is, for the key's own check to accept or refuse."""
    if not isinstance(value, str):
        return value
    try:
        source = Source("", value)
        node = Parser(source, Columns({}, {})).parse(source.tree)
    except InputError:
        return value
    return float(node.value) if node.timing == Timing.CONSTANT and not node.words else value
