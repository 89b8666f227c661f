# @package _global_
defaults:
  - /generator: time_varying
  - /method: [ltrcit, ltrcart]
  - /outcome: [uses_x1, uses_x2, recovered]
  - _self_

title: Recovery of the true tree with a time-varying covariate
grid:
  covariate: [binary, continuous]
  switches: [1, 3]
  distribution: [exponential, weibull, gompertz]
  n: [100, 300, 500]
  censoring: [none, light, heavy]
layout:
  table: {rows: [n, censoring], columns: [distribution, method, outcome]}
