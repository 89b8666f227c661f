# @package _global_
defaults:
  - /generator: time_varying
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
