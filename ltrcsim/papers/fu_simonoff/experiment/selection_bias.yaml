# @package _global_
defaults:
  - /generator: unrelated
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcart]
  - /outcome: [first_split]
  - _self_

title: Which of five unrelated covariates a forced split picks
trials: 10000
grid:
  distribution: [exponential, weibull, lognormal]
  censoring: [light, heavy]
methods:  # always split once, and never prune
  ltrcit: {alpha: 1, max_depth: 1}
  ltrcart: {cp: 0, cv: null, max_depth: 1}
layout:
  table: {rows: [method, distribution, censoring], columns: [outcome]}
  order: 7
  errors: false  # as in the paper; summary.csv has them
published:
  source: Fu and Simonoff
  design: selection_bias
claims: fu_simonoff/claims.yaml
