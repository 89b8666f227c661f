# @package _global_
defaults:
  - /generator: tree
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
