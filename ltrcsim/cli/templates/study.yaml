# @package _global_
defaults:
  - /method: [cox, cox_naive]  # `python -m ltrcsim list` shows the others
  - /outcome: [ise]            # the distance of each method's curves from the true ones
  - _self_

title: What ignoring delayed entry does to a hazard ratio
aim: To see how far Cox's model is biased if it treats everyone as at risk from time 0.
trials: 200  # data sets in each setting

# Each combination of these values is one setting. Use a value as ${setting.NAME}.
grid:
  n: [200, 500]
  latest_entry: [2, 8]

generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables:  # each may use those above it
    effect: -0.5  # the treatment's log hazard ratio
    treated: bernoulli(0.5)
    age: normal(0, 1)  # mean and SD
  hazard: 0.3 * (t / 5)^0.5 * exp(effect * treated + 0.4 * age)
  entry: uniform(0, ${setting.latest_entry})  # only those alive at their entry are seen
  censoring_rate: 0.3
  observed: [treated, age]  # all that the methods see

# What the methods estimate. The report gives its bias, coverage and other measures.
estimands:
  log_hazard_ratio:
    coefficient: treated
    truth: ${generator.variables.effect}
