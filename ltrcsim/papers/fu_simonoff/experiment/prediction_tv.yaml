# @package _global_
defaults:
  - /generator: time_varying
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcart, cox]
  - /outcome: [ibs, ibs_conditional]
  - _self_

title: Prediction with a time-varying covariate
trials: 500
grid:
  covariate: [binary, continuous]
  switches: [1, 3]
  distribution: [exponential, weibull, gompertz]
  n: [100, 300, 500]
  censoring: [none, light, heavy]
outcomes:
  ibs: {rule: ipred}  # as in the paper
layout:
  table: {rows: [distribution, n, censoring], columns: [outcome, method]}
  boxplots: {rows: censoring, columns: distribution}
  order: 6
  errors: false  # as in the paper; summary.csv has them
published:
  source: Fu and Simonoff
  design: prediction_tv
claims: fu_simonoff/claims.yaml
