# @package _global_
defaults:
  - /generator: tree
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcit_naive, ltrcart, ltrcart_naive, cox, cox_naive]
  - /outcome: [ibs]
  - _self_

title: Prediction on tree-structured data
grid:
  distribution: [exponential, weibull_i, weibull_d, lognormal, bathtub]
  n: [100, 300, 500]
  censoring: [light, heavy]
  truncation: [1, 2, 3]
outcomes:
  ibs: {rule: ipred}  # as in the paper
layout:
  table: {rows: [distribution, censoring, truncation], columns: [method]}
  boxplots: {rows: truncation, columns: distribution}
  order: 3
  errors: false  # as in the paper; summary.csv has them
published:
  source: Fu and Simonoff
  design: prediction_tree
claims: fu_simonoff/claims.yaml
