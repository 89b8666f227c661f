# @package _global_
defaults:
  - /generator: time_varying
  - /rules: fu_simonoff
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
  order: 2
  errors: false  # as in the paper; summary.csv has them
  notes: ["The columns X1 and X2 count any split on that covariate, and tree the true structure."]
  better: {uses_x1: higher, uses_x2: higher}
  tables:  # in the paper's own layout and words
    table_5:
      caption: Parameters and coefficients for each distribution
      of: design
      rows: [distribution]
      values: {β: beta, βz: beta_z, Scale λ: baseline.rate, Shape α/ν: baseline.shape}
      labels: {axes: {distribution: ""}}
    table_6:
      caption: Percentage of times correct tree structure recovered, Type I, with a binary X₂
      where: {covariate: binary, switches: 1, outcome: &outcomes [uses_x1, uses_x2, recovered]}
      <<: &as_printed
        rows: [n, censoring]
        columns: [distribution, method, outcome]
        blocks: true
        errors: false
        width: 7  # inches
        notes: ["X₁ and X₂ mean any split on that covariate, and S the correct tree structure."]
        labels:
          axes: {n: N, censoring: Censoring rate}
          censoring: {none: 0%, light: 20%, heavy: 50%}
          outcome: {uses_x1: X₁, uses_x2: X₂, recovered: S}
    table_7:
      caption: Percentage of times correct tree structure recovered, Type II, with a binary X₂
      where: {covariate: binary, switches: 3, outcome: *outcomes}
      <<: *as_printed
    table_8:
      caption: Percentage of times correct tree structure recovered, Type I, with a continuous X₂
      where: {covariate: continuous, switches: 1, outcome: *outcomes}
      <<: *as_printed
    table_9:
      caption: Percentage of times correct tree structure recovered, Type II, with a continuous X₂
      where: {covariate: continuous, switches: 3, outcome: *outcomes}
      <<: *as_printed
published:
  source: Fu and Simonoff
  design: recovery_tv
  values: fu_simonoff/recovery_tv.csv
  trials: 1000
  together_with: [recovery, applications]
