# @package _global_
title: Conner and Trinquart's weighted difference in time lost
aim: To see whether inverse probability weights remove confounding from the mean time lost to one cause.
trials: 6000
grid:
  hazards:  # whether the subdistribution hazards are proportional
    psh: {g: 1.2, p: -0.3, q: 0, truth: -22.63}
    nonpsh: {g: 1.5, p: 0.5, q: -2, truth: 8.03}
  n: [500, 1000]
  exposed:  # percent
    25: {intercept: -log(3)}
    50: {intercept: 0}
  censored: [10, 25]  # the paper's names: the shares are nearer 15% and 30%
longest_follow_up:  # years
  psh: {10: 7.7, 25: 2.75}
  nonpsh: {10: 6.5, 25: 2.18}
generator:  # the rates are a year's, and the times are in days
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables:
    z1: normal(0, 1)
    z2: normal(0, 1)
    z3: normal(0, 1)
    z4: normal(0, 1)
    z5: normal(0, 1)
    a: bernoulli(expit(${setting.intercept} + z1 * log(.7) + z2 * log(.6) + z3 * log(.5) + z4 * log(.9) + z5 * log(.8)))
    # Cause 1 has the subdistribution hazard rate * exp(-decay * t), whose integral is rate / decay.
    rate: ${setting.g} * exp(${setting.p} * a + z1 * log(.9) + z2 * log(.8) + z3 * log(.7) + z4 * log(.6) + z5 * log(.5))
    decay: 1.5 - ${setting.q} * a
    share: exponential(mean=1) * decay / rate  # of that integral, by the time of the event
    other: exponential(rate=exp(-0.4 * a + z1 * log(.5) + z2 * log(.6) + z3 * log(.7) + z4 * log(.8) + z5 * log(.9)))
  event_time: 365.25 * where(share < 1, -log(1 - share) / decay, other)
  cause: where(share < 1, 1, 2)
  censoring: uniform(0, 365.25 * ${pick:${longest_follow_up},${setting.hazards},${setting.censored}})
  observed: [a, z1, z2, z3, z4, z5]
methods:
  weighted:
    _target_: ltrcsim.study.methods.Weighted
    propensity: a ~ z1 + z2 + z3 + z4 + z5
    estimator:  # the paper treats the weights as known
      {_target_: ltrcsim.RestrictedMean, by: a, horizon: 365.25, cause: 1, robust: sandwich}
estimands:
  days_lost: {estimate: difference, truth: "${setting.truth}"}
  days_lost_in_population:
    {estimate: difference, truth: {population: 2000000, intervene: a, shared: false}}

labels:
  hazards: {psh: proportional, nonpsh: not proportional}
  axes: {exposed: "% exposed", censored: "% censored"}
  estimand:
    days_lost: days lost, against the paper's truth
    days_lost_in_population: days lost, against the population's truth
layout:
  order: 23
published:
  source: Conner and Trinquart
  design: conner2021
  values: conner/conner2021.csv
  trials: 6000
  judge: {measure: [bias, rmse]}
  not_judged: >-
    The paper's variance treats the weights as known, as the sandwich does, but is another
    formula.
