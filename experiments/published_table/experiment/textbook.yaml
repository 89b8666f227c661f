# @package _global_
# A study that is checked against a table. Here the table holds exact values, so its errors are 0.
title: The mean of exponential times, with and without their entry times
trials: 2000
grid:
  n: [10, 40]
generator:
  _target_: ltrcsim.generators.LeftTruncated
  n: ${setting.n}
  truncation: 0.5
  covariates: {x1: {uniform: [0, 1]}}
  event_times:
    _target_: ltrcsim.generators.UnrelatedTimes
    distribution: {_target_: ltrcsim.generators.Exponential, rate: 1}
methods:
  from_entry: {_target_: mean_time.MeanTime}
  from_zero: {_target_: ltrcsim.study.methods.Naive, estimator: {_target_: mean_time.MeanTime}}
outcomes:
  estimate: {_target_: mean_time.Estimate}
  squared_error: {_target_: mean_time.SquaredError, truth: 1}

published:
  source: the closed forms in textbook.csv
  values: textbook.csv
  rounding: 0.0001
claims:
  - text: Counting time from entry gives the smaller squared error.
    checks:
      - label: from entry beats from zero
        kind: beats
        outcome: squared_error
        pairs: [[from_entry, from_zero]]
labels:
  axes: {n: subjects}
  method: {from_entry: From entry, from_zero: From zero}
  outcome: {estimate: mean time, squared_error: squared error}
