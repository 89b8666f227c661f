# @package _global_
defaults:
  - /generator: tree
  - /method: [ltrcit, ltrcit_paper, ltrcart, ltrcart_paper]
  - /outcome: [recovered, selected]
  - _self_

title: The default trees and the paper's, in recovering the true tree
grid:
  distribution: [exponential, weibull_i, weibull_d, lognormal, bathtub]
  n: [100, 300, 500]
  censoring: [light, heavy]
  truncation: [2]
layout:
  table: {rows: [distribution, n, censoring], columns: [method]}
  boxplots: {rows: n, columns: distribution}
  order: 30
