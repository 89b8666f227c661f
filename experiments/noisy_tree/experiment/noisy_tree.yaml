# @package _global_
defaults:
  - /method: [ltrcit, ltrcart]
  - /outcome: [recovered]
  - _self_

title: Recovering Fu and Simonoff's tree among correlated noise and missing values
aim: To see what ten correlated noise covariates, and values missing at random, cost each tree.
trials: 500

grid:
  n: [300, 500, 1000]
  missing: [0, 0.2]

generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables:
    x1: choice([1, 2, 3, 4, 5])
    x2: choice([1, 2])
    x3: uniform(0, 2)
    noise: {draw: "normal(0, 1)", count: 10, correlation: 0.5}
    rate: split(x1 <= 2, split(x2 == 1, 0.1, 0.23), split(x3 <= 1, 0.4, 0.9))
  hazard: rate
  entry: uniform(0, 1)
  censoring: entry + exponential(mean=17)
  observed: [x1, x2, x3, noise]
  missing:
    x1: bernoulli(${setting.missing})
    x2: bernoulli(${setting.missing})
    x3: bernoulli(${setting.missing})
    noise: bernoulli(${setting.missing})
