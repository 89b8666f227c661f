# @package _global_
generator:
  _target_: ltrcsim.generators.TimeVarying
  n: ${setting.n}
  switches: ${setting.switches}
  window: [0.6, 6]
  baseline: ${pick:${designs},${setting.distribution},baseline}
  beta: ${pick:${designs},${setting.distribution},beta}
  beta_z: ${pick:${designs},${setting.distribution},beta_z}
  # A word, such as light, has the paper's mean. A number, such as 0.35, is the share censored.
  censoring_mean: ${censoring_mean:${designs},${setting.distribution},censoring_mean,${setting.switches},${setting.censoring}}
  censoring_rate: ${censoring_rate:censoring}
  redraw_z: false
  x2: ${pick:${x2_kinds},${setting.covariate},draws}
  per_subject:
    x1: {values: [0, 1]}
    x3: {values: [0, 1]}
  per_row:
    x4: {uniform: [0, 1]}
    x5: {values: [1, 2, 3, 4, 5]}
  true_trees:  # either counts as recovered
    - split: x1
      at: 0
      left: {split: x2, at: "${x2_cut}", left: 1, right: 2}
      right: {split: x2, at: "${x2_cut}", left: 3, right: 4}
    - split: x2
      at: ${x2_cut}
      left: {split: x1, at: 0, left: 1, right: 3}
      right: {split: x1, at: 0, left: 2, right: 4}

x2_cut: ${pick:${x2_kinds},${setting.covariate},cut}
x2_kinds:
  binary:
    cut: 0
    draws: {when_0: {values: [0]}, when_1: {values: [1]}}
  continuous:
    cut: 5
    draws: {when_0: {uniform: [0, 5]}, when_1: {uniform: [5, 10]}}

designs:  # censoring_mean is by the number of switches
  exponential:
    baseline: {_target_: ltrcsim.generators.Exponential, rate: 0.1}
    beta: 0.8
    beta_z: 1.4
    censoring_mean:
      1: {none: null, light: 16, heavy: 4.5}
      3: {none: null, light: 15, heavy: 4.2}
  weibull:
    baseline: {_target_: ltrcsim.generators.Weibull, rate: 0.3, shape: 0.8}
    beta: 0.9
    beta_z: 1.6
    censoring_mean:
      1: {none: null, light: 9, heavy: 2.2}
      3: {none: null, light: 7.8, heavy: 2.0}
  gompertz:
    baseline: {_target_: ltrcsim.generators.Gompertz, rate: 0.2, shape: 0.1}
    beta: 1.2
    beta_z: 2.0
    censoring_mean:
      1: {none: null, light: 8.6, heavy: 2.2}
      3: {none: null, light: 7.1, heavy: 1.8}
