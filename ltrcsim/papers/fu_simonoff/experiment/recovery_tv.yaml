# @package _global_
defaults:
  - /generator: time_varying
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcart]
  - /outcome: [uses_x1, uses_x2, recovered]
  - _self_

title: Recovery of the true tree with a time-varying covariate
grid:
  covariate: [binary, continuous]
  switches: [1, 3]
  distribution: [exponential, weibull, gompertz]
  n: [100, 300, 500]
  censoring: [none, light, heavy]
layout:
  table: {rows: [n, censoring], columns: [distribution, method, outcome]}
  order: 2
  errors: false  # as in the paper; summary.csv has them
  notes: ["The columns X1 and X2 count any split on that covariate, and tree the true structure."]
published:
  source: Fu and Simonoff
  design: recovery_tv
  values: fu_simonoff/recovery_tv.csv
  trials: 1000
  together_with: [recovery, applications]
