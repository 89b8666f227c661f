# @package _global_
title: Immortal time
aim: To see which analyses make a drug with no effect look good, when patients start it late.
trials: 500
grid:
  n: [300, 1000]
generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables:
    switch: exponential(mean=4)
    on_drug: t >= switch
  hazard: 0.15 * t^0.5
  end_of_study: 8
  observed: [on_drug]
methods:
  time_varying: {_target_: ltrcsim.CoxPH}
  ever_treated:
    _target_: ltrcsim.Steps
    steps:
      - derive: {ever_on: ever(on_drug)}
    estimator: {_target_: ltrcsim.CoxPH, formula: ever_on}
  landmark:
    _target_: ltrcsim.Steps
    steps:
      - landmark: 2
    estimator: {_target_: ltrcsim.CoxPH}
estimands:
  log_hazard_ratio:
    coefficient: {time_varying: on_drug, ever_treated: ever_on, landmark: on_drug}
    truth: 0
estimates: true
