# @package _global_
defaults:
  - /generator: tree
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcit_km, ltrcit_testable, ltrcart, ltrcart_step, ltrcart_1se]
  - /outcome: [recovered]
  - _self_

title: Recovery under left truncation, with one rule changed
grid:
  distribution: [exponential, weibull_i, weibull_d, lognormal, bathtub]
  n: [100, 300, 500]
  censoring: [light, heavy]
  truncation: [1, 2, 3]
layout:
  table: {rows: [distribution, censoring, truncation], columns: [method]}
  order: 10
  errors: false  # as in the paper; summary.csv has them
shifts:
  section: sensitivity
  title: How far recovery moves when one choice changes from what the authors ran
  outcome: recovered
  design: left-truncated
  baseline: sensitivity_tree
  choices:  # each maps a method of the baseline to its changed form here
    Kaplan-Meier scores: {ltrcit: ltrcit_km}
    adjust_for=testable: {ltrcit: ltrcit_testable}
    step exposures: {ltrcart: ltrcart_step}
    1-SE rule: {ltrcart: ltrcart_1se}
