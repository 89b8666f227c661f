# @package _global_
defaults:
  - /method: [cox, cox_naive]  # `python -m ltrcsim list` shows the others
  - /outcome: [ise]            # the distance of each method's curves from the true ones
  - _self_

title: What ignoring delayed entry does to a hazard ratio
trials: 200  # data sets in each setting

# Each combination of these values is one setting. Use a value as ${setting.NAME}.
grid:
  n: [200, 500]
  latest_entry: [2, 8]

generator:
  _target_: ltrcsim.generators.ProportionalHazards
  n: ${setting.n}
  covariates:
    treated: {values: [0, 1]}
    age: {normal: [0, 1]}  # mean and SD; also uniform and lognormal
  coefficients: {treated: -0.5, age: 0.4}  # log hazard ratios
  baseline: {_target_: ltrcsim.generators.Weibull, shape: 1.5, scale: 5}
  entry: {uniform: [0, "${setting.latest_entry}"]}  # only those alive at their entry are seen
  censoring_rate: 0.3

# What the methods estimate. The report gives its bias, coverage and other measures.
estimands:
  log_hazard_ratio: {coefficient: treated}
