# @package _global_
defaults:
  - /generator: linear
  - /method: [ltrcit, ltrcit_paper, ltrcart, ltrcart_paper, ltrcit_forest, ltrcart_forest, cox, oracle]
  - /outcome: [ise, ibs]
  - _self_

title: The default trees and forests and the paper's methods, on linear data
trials: 300
test_n: 500
grid:
  distribution: [exponential, weibull_i, weibull_d]
  n: [100, 500]
  censoring: [light]
  truncation: [2]
layout:
  table: {rows: [distribution, n], columns: [method]}
  boxplots: {rows: n, columns: distribution}
  order: 33
