"""A setting's stored records, with those of its derived outcomes."""

import numpy as np

from ltrcsim.store.chunks import P_VALUE, Records, values_of
from ltrcsim.study.derived import derivations
from ltrcsim.study.setting import Setting


def all_records(setting: Setting, stored: dict[str, Records], trials: int) -> list[Records]:
    found = [r for m in setting.measurements for r in values_of(m, stored, trials)]
    if not setting.derived:
        return found
    known = {(r.method, r.outcome.removesuffix(".estimate")): r for r in found}
    for method, _, key in setting.measurements:
        if key + P_VALUE in stored:
            known[method, "p"] = stored[key + P_VALUE].first(trials)
    done = np.arange(trials)
    for records in found:
        done = np.intersect1d(done, records.trial)
    for own in derivations(setting):
        inputs = {}
        for name, (method, rest) in own.inputs.items():
            inputs[name] = np.full(trials, np.nan)
            if (given := known.get((method, rest.removesuffix(".estimate")))) is not None:
                inputs[name][given.trial] = given.value
        value = own.values(inputs)[done]
        value[~np.isfinite(value)] = np.nan
        lacking = [name for name, column in inputs.items() if np.isnan(column[done]).any()]
        reason = f"there is no value of {', '.join(lacking) or own.name}"
        errors = dict.fromkeys(done[np.isnan(value)].tolist(), reason)
        found.append(Records(own.method, own.name, done, value, errors, {}, value * np.nan))
        known[own.method, own.name] = found[-1]
    return found
