# @package _global_
defaults:
  - /method: [exponential, weibull, cox]
  - _self_

title: Morris, White and Crowther's three survival models
trials: 1600
grid:
  gamma: [1, 1.5]
generator:  # the hazard is 0.1 gamma t^(gamma - 1) exp(-0.5 treated)
  _target_: ltrcsim.generators.ProportionalHazards
  n: 300
  covariates:
    treated: {values: [0, 1]}
  coefficients: {treated: -0.5}
  baseline: {_target_: ltrcsim.generators.Weibull, rate: 0.1, shape: "${setting.gamma}"}
  end_of_study: 5
estimands:
  log_hazard_ratio: {coefficient: treated, reference: weibull}

labels:
  estimand: {log_hazard_ratio: log hazard ratio}
layout:
  order: 20
published:
  source: Morris, White and Crowther
  design: morris2019
  values: morris/morris2019.csv
  trials: 1600
  rounding: 0.001
  notes:
    - >-
      The paper's text says n = 500 and mentions no censoring. Its table needs n = 300 with
      censoring at time 5, as in the authors' code, and that is the design here.
