# @package _global_
defaults:
  - /generator: tree
  - /method: [ltrcit]
  - /outcome: [recovered, ibs]
  - _self_

title: LTRCIT's significance level, swept as an axis of the grid
trials: 2000
shards: 8
grid:
  distribution: [exponential, weibull_i, weibull_d, lognormal, bathtub]
  n: [100, 300, 1000]
  censoring: [light, heavy]
  truncation: [2]
  alpha: [0.01, 0.05, 0.1, 0.2]
methods:
  ltrcit:
    alpha: ${setting.alpha}
layout:
  table: {rows: [distribution, n, censoring], columns: [alpha]}
  boxplots: {rows: n, columns: alpha}
