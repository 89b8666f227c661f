# @package _global_
defaults:
  - /generator: time_varying
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcart]
  - /outcome: [recovered]
  - _self_

title: Time-varying recovery, with calibrated censoring
grid:
  covariate: [binary, continuous]
  switches: [1, 3]
  distribution: [exponential, weibull, gompertz]
  n: [100, 300, 500]
  censoring: [light, heavy]
generator:
  censoring_mean: null
  censoring_rate: ${pick:${censoring_rates},${setting.censoring}}
censoring_rates: {light: 0.2, heavy: 0.5}
layout:
  table: {rows: [distribution, n, censoring], columns: [method]}
  order: 13
  errors: false  # as in the paper; summary.csv has them
shifts:
  section: sensitivity
  title: How far recovery moves when one choice changes from what the authors ran
  outcome: recovered
  design: time-varying
  baseline: sensitivity_tv
  choices:  # each maps a method of the baseline to its changed form here
    calibrated censoring: {ltrcit: ltrcit, ltrcart: ltrcart}
