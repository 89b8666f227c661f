# @package _global_
trials: 12
figures: false
grid:
  n: [5, 10]
generator: {_target_: toys.Uniform, n: "${setting.n}"}
methods:
  mean: {_target_: toys.Mean, scale: 1.0, fails_above: 9.0}
outcomes:
  estimate: {_target_: toys.Value}
