# @package _global_
defaults:
  - /generator: linear
  - /method: [cox, lifelines_cox, ltrcit]
  - /outcome: [ibs]
  - _self_

title: The lifelines Cox model beside ours
trials: 50
grid:
  distribution: [exponential, weibull_i]
  n: [100]
  censoring: [light]
  truncation: [1, 3]
