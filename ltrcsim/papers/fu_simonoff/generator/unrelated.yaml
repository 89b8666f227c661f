# @package _global_
generator:
  _target_: ltrcsim.generators.LeftTruncated
  n: 200
  truncation: 2
  # A word, such as light, has the paper's mean. A number, such as 0.35, is the share censored.
  censoring_mean: ${censoring_mean:${designs},${setting.distribution},censoring_mean,${setting.censoring}}
  censoring_rate: ${censoring_rate:censoring}
  covariates:
    x1: {uniform: [0, 1]}
    x2: {uniform: [0, 1]}
    x3: {values: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]}
    x4: {values: [0, 1]}
    x5: {values: [0, 1]}
  event_times:
    _target_: ltrcsim.generators.UnrelatedTimes
    distribution: ${pick:${designs},${setting.distribution},time}

designs:
  exponential:
    time: {_target_: ltrcsim.generators.Exponential, rate: 0.25}
    censoring_mean: {light: 16, heavy: 4}
  weibull:
    time: {_target_: ltrcsim.generators.Weibull, shape: 0.9, scale: 2}
    censoring_mean: {light: 9, heavy: 2.4}
  lognormal:
    time: {_target_: ltrcsim.generators.LogNormal, mu: 1.4, sigma: 0.4}
    censoring_mean: {light: 14.3, heavy: 4.3}
