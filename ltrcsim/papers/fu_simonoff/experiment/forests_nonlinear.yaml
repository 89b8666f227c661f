# @package _global_
defaults:
  - /generator: nonlinear
  - /method: [ltrcit, ltrcart, ltrcit_forest, ltrcart_forest, cox]
  - /outcome: [ise]
  - _self_

title: Forests, trees and Cox on nonlinear data
trials: 200
grid:
  distribution: [exponential, weibull_i, weibull_d]
  n: [100, 500]
  censoring: [light]
  truncation: [2]
outcomes:
  ise: {hold_flat: true}
layout:
  table: {rows: [distribution, n], columns: [method]}
  boxplots: {rows: n, columns: distribution}
  order: 17
