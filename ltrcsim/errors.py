"""The errors and warnings that ltrcsim raises on purpose."""


class InputError(ValueError):
    """Data, a parameter, a config or a file is unusable. The message names the cause."""


class MissingValuesError(InputError):
    """A model that needs complete rows met missing values."""


class NoRowsError(InputError):
    """A step leaves nothing of a cohort."""


class PastFollowUpError(InputError):
    """A prediction was asked for after the time `end`, where a model's training data stop."""

    end: float


class ProtocolError(InputError):
    """A generator, method or outcome does not fit its protocol."""


class NotOfferedError(ProtocolError):
    """A model lacks what an outcome needs. In a study, that outcome is left empty for it."""


class RError(RuntimeError):
    """An R method gave an error, crashed, or ran past its timeout."""


class KilledError(MemoryError):
    """The machine ran out of memory, or ended R. The trial is not at fault, and can be rerun."""


class LtrcsimWarning(UserWarning):
    """Base of every ltrcsim warning, so that one filter covers them all."""


class DataWarning(LtrcsimWarning):
    """Data were dropped or read in a way that deserves a look."""


class NoEventsWarning(LtrcsimWarning):
    """There are no events to learn from or to score."""


class FewEventsWarning(LtrcsimWarning):
    """A simulated trial ended before it had the events that its design waits for."""


class ZeroSurvivalWarning(LtrcsimWarning):
    """A Kaplan-Meier curve reaches zero before some of its rows enter."""


class LateStartWarning(LtrcsimWarning):
    """Curves start when enough are at risk, and so describe those who are event-free then."""


class UnseenLevelWarning(LtrcsimWarning):
    """A level met at prediction was not in the training data."""


class CollinearityWarning(LtrcsimWarning):
    """A regression term is constant or a linear combination of earlier terms."""


class ConvergenceWarning(LtrcsimWarning):
    """The likelihood has no maximum, or it was not reached."""


class UnjoinedRowsWarning(DataWarning):
    """Rows look like pieces of one subject's follow-up, but no subject ids were given."""


class ExtrapolationWarning(LtrcsimWarning):
    """A time lies at or beyond the end of follow-up, where the data say nothing."""


class RWarning(LtrcsimWarning):
    """An R method gave a warning."""
