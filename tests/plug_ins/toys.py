"""Tiny plug-ins that log their work, stall or misbehave on request."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import toy_constants

from ltrcsim import Sample, survival_target

HERE = Path(__file__).parent


@dataclass
class Uniform:
    n: int

    def sample(self, rng):
        y = survival_target(stop=1 + rng.random(self.n), event=np.ones(self.n, bool))
        return Sample(rng.random((self.n, 1)), y)


class Unseeded(Uniform):
    def sample(self, rng):
        return super().sample(np.random.default_rng())


class ReturnsATuple(Uniform):
    def sample(self, rng):
        return 1, 2


@dataclass
class Mean:
    scale: float = 1.0
    fails_above: float = 9.0

    def fit(self, X, y):
        with open(HERE / "fits.log", "a") as log:
            log.write("fit\n")
        if y["stop"][0] > self.fails_above:
            raise RuntimeError(f"the first time is {y['stop'][0]}")
        self.value = self.scale * y["stop"].mean() + toy_constants.SHIFT
        y["stop"] = 99  # must not reach any other method


class FitsWithoutY:
    def fit(self, X):
        pass


class Value:
    """While the file `gate` exists, trials from 6 on announce their process and wait."""

    def __call__(self, model, trial):
        if trial.number >= 6 and (HERE / "gate").exists():
            (HERE / f"waiting-{os.getpid()}").write_text(os.environ.get("SLURM_JOB_ID", ""))
            while (HERE / "gate").exists():
                time.sleep(0.02)
        return model.value


class Text:
    def __call__(self, model, trial):
        return "high"


class Threads:
    def __call__(self, model, trial):
        from threadpoolctl import threadpool_info

        return max(pool["num_threads"] for pool in threadpool_info())


class Hit:
    kind = "rate"

    def __call__(self, model, trial):
        return model.value > 1.5


class Count:
    kind = "count"

    def __call__(self, model, trial):
        return int(trial.number < 3)


class Noisy:
    def fit(self, X, y):
        self.value = np.random.default_rng().random()


class Lookup:
    """Depends on a data file, which no digest of code can see."""

    def __call__(self, model, trial):
        return model.value * float((HERE / "factor.txt").read_text())


class Late:
    def __call__(self, model, trial):
        from helpers_folder.late import offset

        return model.value + offset()


@dataclass
class Calls:
    function: object

    def __call__(self, model, trial):
        return model.value + self.function()
