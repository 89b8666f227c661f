# @package _global_
defaults:
  - /generator: time_varying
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
