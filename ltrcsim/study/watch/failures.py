"""Errors that can be sent to another process. A plug-in's own may not survive pickling."""

from typing import NamedTuple

from ltrcsim.errors import InputError, KilledError, NotOfferedError, ProtocolError

# The kinds that a run tells apart, each before those that it derives from.
_KINDS = (NotOfferedError, ProtocolError, InputError, KilledError, MemoryError, Exception)


class Failure(NamedTuple):
    """All that a run uses of an error."""

    name: str
    kind: type[Exception]
    text: str
    place: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        kind = next(kind for kind in _KINDS if isinstance(error, kind))
        return cls(type(error).__name__, kind, str(error), place_of(error))

    def as_error(self) -> Exception:
        if self.name == self.kind.__name__:
            error = self.kind(self.text)
        else:
            error = type(self.name, (self.kind,), {})(self.text)
        vars(error)["raised_at"] = self.place
        return error


def place_of(error: Exception) -> str:
    """The file and line that raised it, if they are known."""
    if "raised_at" in vars(error):
        return str(vars(error)["raised_at"])
    frame = error.__traceback__
    if frame is None:
        return ""
    while frame.tb_next is not None:
        frame = frame.tb_next
    return f"{frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno}"
