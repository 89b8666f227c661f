# @package _global_
defaults:
  - /generator: time_varying
  - /method: [ltrcit, ltrcit_paper, ltrcart, ltrcart_paper]
  - /outcome: [recovered]
  - _self_

title: The default trees and the paper's, with a time-varying covariate
grid:
  covariate: [binary, continuous]
  switches: [3]
  distribution: [exponential, weibull, gompertz]
  n: [100, 300, 500]
  censoring: [light]
layout:
  table: {rows: [covariate, distribution, n], columns: [method]}
  order: 31
