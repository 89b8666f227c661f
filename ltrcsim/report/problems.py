"""What is off in a study, in words."""

from collections import defaultdict

from ltrcsim.analysis.off_nominal import Departure
from ltrcsim.analysis.results import Results
from ltrcsim.report.labels import Labels
from ltrcsim.support.words import capitalised, counted


def problems_in_words(results: Results, departures: list[Departure]) -> list[str]:
    """A sentence for each method and kind of departure, and for each method with failed fits."""
    labels, alike = Labels(results.manifest.labels), defaultdict(list)
    for departure in departures:
        alike[departure.method, departure.name, departure.kind].append(departure)
    sentences = [_sentence(own, labels, len(results.manifest.settings)) for own in alike.values()]
    for method, fits in results.fits.groupby("method", sort=False):
        if failed := int(fits["failed"].sum()):
            where = counted(int((fits["failed"] > 0).sum()), "setting")
            sentences.append(
                f"{capitalised(labels.shown('method', method))} failed in {failed:,} of "
                f"{fits['trials'].sum():,} fits, in {where}. Its results leave those out, which "
                "may flatter it."
            )
    return sentences


def _sentence(own: list[Departure], labels: Labels, n_settings: int) -> str:
    worst = max(own, key=lambda departure: abs(departure.value - departure.nominal))
    method = capitalised(labels.shown("method", worst.method))
    name = labels.shown("outcome" if worst.measure is None else "estimand", worst.name)
    where = f" in {len(own)} of {n_settings} settings" if n_settings > 1 else ""
    shares = f"{worst.value:.1%} for a nominal {100 * worst.nominal:g}%"
    fault, size = {
        "bias": (f"is biased for “{name}”", f"the bias is {worst.value:.3g}"),
        "coverage": (f"has the wrong coverage for “{name}”", f"it covers {shares}"),
        "level": ("does not hold its level where there is no effect", f"it rejects {shares}"),
    }[worst.kind]
    at = f", with {labels.setting(worst.setting.values)}" if n_settings > 1 else ""
    return f"{method} {fault}{where}{'. At worst' if len(own) > 1 else ':'} {size}{at}."
