"""Which covariates a model's terms are made from, as the libraries name them.

    site=b   site_b   site[T.b]   factor(site)b   grade.L   trt1   trtTRUE   log(age):site=b

A term that shows none of the covariates may hide any of them, so nothing is then said to be absent.
"""

import re
from collections.abc import Sequence

_LEVEL = r"(?:[=_.^\[].*|\d+|TRUE)"
_WORD = re.compile(r"(?<![=\w.\[)])[\w.]+")
_OF_A_TRANSFORMER = re.compile(r"\w+__|missingindicator_")
_NO_COVARIATES = ("(Intercept)", "Intercept", "Log(scale)")


def source_of(column: str, names: Sequence[str]) -> str | None:
    """The one covariate that a column is, or is a level of."""
    if column not in names:
        column = _OF_A_TRANSFORMER.sub("", column)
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
    terms = [term if term in names else _OF_A_TRANSFORMER.sub("", term, 1) for term in terms]
    same = [k for k, term in enumerate(terms) if set(term.split(":")) == set(wanted.split(":"))]
    if same:
        return same
    in_a_factor = re.compile(rf"(as\.)?(factor|ordered|C)\({re.escape(wanted)}\).*")
    return [
        k
        for k, term in enumerate(terms)
        if ":" not in term and (source_of(term, names) == wanted or in_a_factor.fullmatch(term))
    ]


def is_left_out(wanted: str, terms: Sequence[str], names: Sequence[str]) -> bool:
    """Whether it is made of covariates, and no term holds them all."""
    parts = [part.partition("=")[0] for part in wanted.split(":")]
    if not set(parts) <= set(names) or unknown_terms(terms, names):
        return False
    return not any(sources_of(term, names) >= set(parts) for term in terms)
