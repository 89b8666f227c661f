# @package _global_
defaults:
  - /generator: tree
  - /rules: fu_simonoff
  - /method: [ltrcart, ltrcart_1se]
  - /outcome: [recovered]
  - _self_

title: LTRCART's recovery under the 0-SE and 1-SE rules
grid:
  distribution: [exponential, weibull_i, weibull_d, lognormal, bathtub]
  n: [100, 300, 500]
  censoring: [light, heavy]
  truncation: [1, 2, 3]
layout:
  table: {rows: [n, truncation, censoring, method], columns: [distribution]}
  order: 8
  errors: false  # as in the paper; summary.csv has them
published:
  source: Fu and Simonoff
  design: pruning_rule
claims: fu_simonoff/claims.yaml
