# @package _global_
defaults:
  - /generator: tree
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcart]
  - /outcome: [recovered]
  - _self_

title: Recovery of the true tree under left truncation
grid:
  distribution: [exponential, weibull_i, weibull_d, lognormal, bathtub]
  n: [100, 300, 500]
  censoring: [light, heavy]
  truncation: [1, 2, 3]
layout:
  table: {rows: [n, truncation, censoring], columns: [distribution, method]}
  order: 1
  errors: false  # as in the paper; summary.csv has them
published:
  source: Fu and Simonoff
  design: recovery
  values: fu_simonoff/recovery.csv
  trials: 1000
  outcome: recovered
  together_with: [recovery_tv, applications]
