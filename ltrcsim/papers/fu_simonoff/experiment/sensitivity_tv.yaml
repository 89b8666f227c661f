# @package _global_
defaults:
  - /generator: time_varying
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcit_km, ltrcit_testable, ltrcart, ltrcart_step, ltrcart_1se]
  - /outcome: [recovered]
  - _self_

title: Time-varying recovery, with one rule changed
grid:
  covariate: [binary, continuous]
  switches: [1, 3]
  distribution: [exponential, weibull, gompertz]
  n: [100, 300, 500]
  censoring: [none, light, heavy]
layout:
  table: {rows: [distribution, n, censoring], columns: [method]}
  order: 11
  errors: false  # as in the paper; summary.csv has them
shifts:
  section: sensitivity
  title: How far recovery moves when one choice changes from what the authors ran
  outcome: recovered
  design: time-varying
  baseline: sensitivity_tv
  choices:  # each maps a method of the baseline to its changed form here
    Kaplan-Meier scores: {ltrcit: ltrcit_km}
    adjust_for=testable: {ltrcit: ltrcit_testable}
    step exposures: {ltrcart: ltrcart_step}
    1-SE rule: {ltrcart: ltrcart_1se}
