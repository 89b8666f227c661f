# @package _global_
generator:
  _target_: ltrcsim.generators.LeftTruncated
  n: ${setting.n}
  truncation: ${setting.truncation}
  # A word, such as light, has the paper's mean. A number, such as 0.35, is the share censored.
  censoring_mean: ${censoring_mean:${designs},${setting.distribution},censoring_mean,${setting.censoring}}
  censoring_rate: ${censoring_rate:censoring}
  covariates:
    x1: {values: [1, 2, 3, 4, 5]}
    x2: {values: [1, 2]}
    x3: {uniform: [0, 2]}
    x4: {values: [1, 2, 3, 4, 5]}
    x5: {values: [1, 2]}
    x6: {uniform: [0, 2]}
  event_times:
    _target_: ltrcsim.generators.TreeTimes
    tree:  # x <= at goes left; a number is a leaf
      split: x1
      at: 2
      left: {split: x2, at: 1, left: 1, right: 2}
      right: {split: x3, at: 1, left: 3, right: 4}
    leaves: ${pick:${designs},${setting.distribution},leaves}

designs:
  exponential:
    censoring_mean: {light: 17, heavy: 4}
    leaves:
      - {_target_: ltrcsim.generators.Exponential, rate: 0.1}
      - {_target_: ltrcsim.generators.Exponential, rate: 0.23}
      - {_target_: ltrcsim.generators.Exponential, rate: 0.4}
      - {_target_: ltrcsim.generators.Exponential, rate: 0.9}
  weibull_i:
    censoring_mean: {light: 17, heavy: 4.5}
    leaves:
      - {_target_: ltrcsim.generators.Weibull, shape: 3, scale: 10}
      - {_target_: ltrcsim.generators.Weibull, shape: 3, scale: 6.2}
      - {_target_: ltrcsim.generators.Weibull, shape: 3, scale: 4.3}
      - {_target_: ltrcsim.generators.Weibull, shape: 3, scale: 2}
  weibull_d:
    censoring_mean: {light: 15, heavy: 3.5}
    leaves:
      - {_target_: ltrcsim.generators.Weibull, shape: 0.9, scale: 7}
      - {_target_: ltrcsim.generators.Weibull, shape: 0.9, scale: 3}
      - {_target_: ltrcsim.generators.Weibull, shape: 0.9, scale: 2.5}
      - {_target_: ltrcsim.generators.Weibull, shape: 0.9, scale: 1}
  lognormal:
    censoring_mean: {light: 16, heavy: 4.4}
    leaves:
      - {_target_: ltrcsim.generators.LogNormal, mu: 2.0, sigma: 0.3}
      - {_target_: ltrcsim.generators.LogNormal, mu: 1.7, sigma: 0.2}
      - {_target_: ltrcsim.generators.LogNormal, mu: 1.3, sigma: 0.3}
      - {_target_: ltrcsim.generators.LogNormal, mu: 0.5, sigma: 0.5}
  bathtub:
    censoring_mean: {light: 14, heavy: 3.7}
    leaves:
      - {_target_: ltrcsim.generators.Bathtub, a: 0.01, b: 1, c: 5}
      - {_target_: ltrcsim.generators.Bathtub, a: 0.05, b: 1, c: 5}
      - {_target_: ltrcsim.generators.Bathtub, a: 0.1, b: 1, c: 5}
      - {_target_: ltrcsim.generators.Bathtub, a: 0.7, b: 1, c: 5}
