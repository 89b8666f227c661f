# @package _global_
defaults:
  - /generator: time_varying
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcart]
  - /outcome: [recovered]
  - _self_

title: Time-varying recovery, with X2 drawn from U(0, 10) in every row
grid:
  covariate: [continuous]
  switches: [1, 3]
  distribution: [exponential, weibull, gompertz]
  n: [100, 300, 500]
  censoring: [none, light, heavy]
generator:
  redraw_z: true
layout:
  table: {rows: [distribution, n, censoring], columns: [method]}
  order: 14
  errors: false  # as in the paper; summary.csv has them
shifts:
  section: sensitivity
  title: How far recovery moves when one choice changes from what the authors ran
  outcome: recovered
  design: time-varying
  baseline: sensitivity_tv
  choices:  # each maps a method of the baseline to its changed form here
    X2 from U(0, 10): {ltrcit: ltrcit, ltrcart: ltrcart}
