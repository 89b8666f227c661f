# @package _global_
defaults:
  - /generator: tree
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcart]
  - /outcome: [recovered]
  - _self_

title: Recovery under left truncation, with calibrated censoring
grid:
  distribution: [exponential, weibull_i, weibull_d, lognormal, bathtub]
  n: [100, 300, 500]
  censoring: [light, heavy]
  truncation: [1, 2, 3]
generator:
  censoring_mean: null
  censoring_rate: ${pick:${censoring_rates},${setting.censoring}}
censoring_rates: {light: 0.2, heavy: 0.5}
layout:
  table: {rows: [n, truncation, censoring], columns: [distribution, method]}
  order: 12
  errors: false  # as in the paper; summary.csv has them
shifts:
  section: sensitivity
  title: How far recovery moves when one choice changes from what the authors ran
  outcome: recovered
  design: left-truncated
  baseline: sensitivity_tree
  choices:  # each maps a method of the baseline to its changed form here
    calibrated censoring: {ltrcit: ltrcit, ltrcart: ltrcart}
