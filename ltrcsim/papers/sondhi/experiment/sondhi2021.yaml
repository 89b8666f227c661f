# @package _global_
title: Sondhi and others' dependent left truncation
aim: To see how far a hazard ratio moves when entry is late, and the hazard depends on the entry time.
trials: 500
grid:
  n: [300, 1000]
  p_lt: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
  hr_dep: [1, 1.01, 1.05, 1.1]
generator:
  _target_: ltrcsim.generators.Design
  n_drawn: floor(${setting.n} / (1 - ${setting.p_lt}) + 0.5)
  variables:
    treated: bernoulli(0.5)
    V: bernoulli(0.8) * exponential(rate=r)
    rate: 0.8^treated * ${setting.hr_dep}^V / 12
  hazard: rate
  entry: V
  censoring: exponential(rate=rate)
  solve: {r: {mean: truncated, is: "${setting.p_lt}"}}
  observed: [treated]
methods:
  full:
    _target_: ltrcsim.Steps
    steps: [as_drawn]
    estimator: {_target_: ltrcsim.CoxPH}
  naive:
    _target_: ltrcsim.Steps
    steps: [ignore_entry]
    estimator: {_target_: ltrcsim.CoxPH}
  risk_set_adjustment: {_target_: ltrcsim.CoxPH}
  baseline25:
    _target_: ltrcsim.Steps
    steps: [{keep: "start <= quantile(start, 0.25)"}]
    estimator: {_target_: ltrcsim.CoxPH}
  baseline50:
    _target_: ltrcsim.Steps
    steps: [{keep: "start <= quantile(start, 0.5)"}]
    estimator: {_target_: ltrcsim.CoxPH}
  baseline75:
    _target_: ltrcsim.Steps
    steps: [{keep: "start <= quantile(start, 0.75)"}]
    estimator: {_target_: ltrcsim.CoxPH}
estimands:
  log_hr: {coefficient: treated, truth: {method: full}, reference: risk_set_adjustment}
derived:
  rel_bias: exp(this.log_hr - full.log_hr)
  abs_bias: abs(exp(this.log_hr) - exp(full.log_hr))
  coverage: abs(this.log_hr - full.log_hr) <= qnorm(0.975) * this.log_hr.se
labels:
  axes: {p_lt: truncated, hr_dep: hazard ratio of entry}
  method: {full: before truncation, risk_set_adjustment: risk sets}
  estimand: {log_hr: log hazard ratio}
  outcome: {rel_bias: ratio of hazard ratios, abs_bias: absolute difference}
layout:
  order: 25
  better: {abs_bias: lower}
  table: {rows: [n, p_lt, hr_dep], columns: [method]}
  boxplots: {rows: p_lt, columns: hr_dep}
published:
  source: Sondhi and others
  design: sondhi2021
  values: sondhi/sondhi2021.csv
  trials: 500
