"""Which covariates a model's terms are made from, as the libraries name them.

    site=b   site_b   site[T.b]   factor(site)b   grade.L   trt1   trtTRUE   log(age):site=b

A term that shows none of the covariates may hide any of them, so nothing is then said to be absent.
"""

import re
from collections.abc import Collection, Sequence

from ltrcsim.errors import ProtocolError
from ltrcsim.support.words import quoted

_LEVEL = r"(?:[=_.^\[].*|\d+|TRUE)"
_WORD = re.compile(r"(?<![=\w.\[)])[\w.]+")
_INDICATOR = "missingindicator_"  # it is made from a covariate, and is no level of it
_NO_COVARIATES = ("(Intercept)", "Intercept", "Log(scale)", "strata(group)", "strata(subject)")


def without_step(column: str, names: Collection[str]) -> str:
    """A ColumnTransformer puts its step's name in front, as in scale__age."""
    look_prefixed = tuple(name for name in names if "__" in name)
    while "__" in column and not column.removeprefix(_INDICATOR).startswith(look_prefixed):
        column = column.partition("__")[2]
    return column


def source_of(column: str, names: Sequence[str]) -> str | None:
    """The one covariate that a column is, or is a level or the missing indicator of."""
    column = without_step(column, names)
    if column not in names:
        column = without_step(column.removeprefix(_INDICATOR), names)
    sources = [name for name in names if re.fullmatch(f"{re.escape(name)}{_LEVEL}?", column)]
    if not sources:
        return None
    source = max(sources, key=len)
    rest = column.removeprefix(source)
    is_a_product = rest.startswith(("_", ".")) and rest[1:] in names  # as in age_trt
    return None if is_a_product else source


def sources_of(term: str, names: Sequence[str]) -> frozenset[str]:
    if term in names:
        return frozenset([term])
    sources = (source_of(word, names) for word in (*term.split(":"), *_WORD.findall(term)))
    return frozenset(filter(None, sources))


def with_names(term: str, names: Sequence[str]) -> str:
    """A term of columns that had no names, and so were called x0, x1 and so on."""
    return re.sub(r"(?<![\w=.])x(\d+)\b", lambda found: names[int(found[1])], term)


def unknown_terms(terms: Sequence[str], names: Sequence[str]) -> list[str]:
    return [term for term in terms if term not in _NO_COVARIATES and not sources_of(term, names)]


def positions_of(wanted: str, terms: Sequence[str], names: Sequence[str]) -> list[int]:
    """Of that term among the `terms`, or else of its levels."""
    if wanted in terms:
        return [terms.index(wanted)]
    plain = [":".join(without_step(part, names) for part in term.split(":")) for term in terms]
    same = [k for k, term in enumerate(plain) if _factors(term) == _factors(wanted)]
    positions = same or [k for k, term in enumerate(plain) if _is_a_level(term, wanted, names)]
    if len({plain[k] for k in positions}) < len(positions):
        raise ProtocolError(
            f"several transformers make columns of {wanted!r}. Choose one of the terms "
            f"{quoted([terms[k] for k in positions])}."
        )
    return positions


def is_left_out(
    wanted: str, terms: Sequence[str], names: Sequence[str], columns: Collection[str]
) -> bool:
    """Whether the model could have had it, and no term holds all that it is made of.

    `columns` are all that transformers made on the way, such as an encoder's levels.
    """
    needed: set[str] = set()
    for part in wanted.split(":"):
        covariate = part.partition("=")[0]
        if part in names or part in columns:
            needed.add(without_step(part, names))
        elif covariate in names:
            needed.add(covariate)
        elif "(" in part and sources_of(part, names):
            needed |= sources_of(part, names)
        else:
            return False
    if unknown_terms(terms, names):
        return False
    return not any(all(_holds(term, part, names) for part in needed) for term in terms)


def _factors(term: str) -> set[str]:
    return set(term.replace(" ", "").split(":"))


def _is_a_level(term: str, wanted: str, names: Sequence[str]) -> bool:
    if wanted.endswith(")"):  # as factor(grade)2 is of factor(grade)
        call = re.escape(wanted.replace(" ", ""))
        return bool(re.fullmatch(f"{call}[^:]*", term.replace(" ", "")))
    if ":" in term or _is_an_indicator(term, names):
        return False
    in_a_factor = re.match(rf"(as\.)?(factor|ordered|C)\({re.escape(wanted)}\)", term)
    return bool(in_a_factor) or source_of(term, names) == wanted


def _is_an_indicator(term: str, names: Sequence[str]) -> bool:
    term = without_step(term, names)
    return term.startswith(_INDICATOR) and source_of(term, names) != term and ":" not in term


def _holds(term: str, column: str, names: Sequence[str]) -> bool:
    if column in names:
        return column in sources_of(term, names) and not _is_an_indicator(term, names)
    return bool(re.search(rf"(?<![^\W_]){re.escape(column)}(?![^\W_]|\.\d)", term))
