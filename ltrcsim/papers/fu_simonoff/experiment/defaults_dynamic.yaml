# @package _global_
defaults:
  - /generator: time_varying
  - /method: [ltrcit, ltrcit_paper, ltrcart, ltrcart_paper, ltrcit_forest, ltrcart_forest, cox, oracle]
  - /outcome: [ise, ibs]
  - _self_

title: Predicting from time 2, with a covariate that goes on switching
trials: 300
test_n: 500
grid:
  covariate: [continuous]
  switches: [1, 3]
  distribution: [exponential, weibull, gompertz]
  n: [500]
  censoring: [light]
methods:  # the others hold the covariate still
  landmark_cox:
    _target_: ltrcsim.Steps
    steps: [{landmark: 2}]
    estimator: {_target_: ltrcsim.CoxPH}
  landmark_ltrcit:
    _target_: ltrcsim.Steps
    steps: [{landmark: 2}]
    estimator: {_target_: ltrcsim.LTRCIT}
outcomes:
  ise: {given: 2, horizon: 5}
  ibs: {given: 2, horizon: 5}
labels:
  method: {landmark_cox: landmark Cox, landmark_ltrcit: landmark LTRCIT}
layout:
  table: {rows: [distribution, switches], columns: [method]}
  boxplots: {rows: switches, columns: distribution}
  order: 35
