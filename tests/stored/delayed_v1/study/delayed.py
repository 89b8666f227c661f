from ltrcsim import Sample, survival_target


class Design:
    def sample(self, rng):
        start = rng.random(40)
        y = survival_target(start=start, stop=start + rng.exponential(size=40), event=[1] * 40)
        return Sample(rng.random((40, 1)), y)

    test_sample = sample


class Steps:
    def __call__(self, model, trial):
        return len(model.unique_times_)
