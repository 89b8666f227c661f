# @package _global_
defaults:
  - /generator: tree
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
