# @package _global_
generator:
  _target_: ltrcsim.generators.LeftTruncated
  n: ${setting.n}
  truncation: ${setting.truncation}
  # A word, such as light, has the paper's mean. A number, such as 0.35, is the share censored.
  censoring_mean: ${censoring_mean:${designs},${setting.distribution},censoring_mean,${setting.censoring}}
  censoring_rate: ${censoring_rate:censoring}
  covariates:
    x1: {uniform: [0, 1]}
    x2: {values: [0, 1]}
    x3: {values: [0, 1]}
    x4: {uniform: [0, 1]}
    x5: {uniform: [0, 1]}
    x6: {values: [0, 1]}
  event_times:
    _target_: ltrcsim.generators.ThetaTimes
    form: linear
    inputs: [x1, x2]
    baseline: ${pick:${designs},${setting.distribution},baseline}
    multiplies: ${pick:${designs},${setting.distribution},multiplies}

designs:
  exponential:
    baseline: {_target_: ltrcsim.generators.Exponential, rate: 1}
    multiplies: rate
    censoring_mean: {light: 13, heavy: 3}
  weibull_i:
    baseline: {_target_: ltrcsim.generators.Weibull, shape: 2, scale: 10}
    multiplies: scale
    censoring_mean: {light: 14, heavy: 3.5}
  weibull_d:
    baseline: {_target_: ltrcsim.generators.Weibull, shape: 0.5, scale: 5}
    multiplies: scale
    censoring_mean: {light: 23, heavy: 4.2}
