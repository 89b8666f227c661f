# @package _global_
defaults:
  - /generator: tree
  - /rules: fu_simonoff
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
  order: 1
  errors: false  # as in the paper; summary.csv has them
  tables:
    table_1:  # in the paper's own layout and words
      caption: Tree structure recovery rate in percentages
      where: {outcome: recovered}
      rows: [n, truncation, censoring]
      columns: [distribution, method]
      blocks: true
      errors: false
      width: 7.1  # inches; in the paper too it reaches into the margins
      labels:
        axes: {n: N, truncation: Truncation, censoring: Censor. rate}
        truncation: {1: "U[0, 1]", 2: "U[0, 2]", 3: "U[0, 3]"}
        censoring: {light: Light, heavy: Heavy}
published:
  source: Fu and Simonoff
  design: recovery
  values: fu_simonoff/recovery.csv
  trials: 1000
  outcome: recovered
  together_with: [recovery_tv, applications]
