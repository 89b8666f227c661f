# @package _global_
defaults:
  - /method: [cox, ltrcit_forest, ltrcit_forest_tuned, ltrcart_forest, ltrcart_forest_tuned]
  - _self_

title: Yao and others' forests, with time-varying covariates
trials: 500
grid:
  relationship: [nonlinear, interaction]
  history: [full, half]  # with half, the methods see only half of each subject's visits
  n: [100, 300, 500]
generator:
  _target_: ltrcsim.papers.yao.design.Visits
  n: ${setting.n}
  relationship: ${setting.relationship}
  history: ${setting.history}
  beta: ${pick:${designs},${setting.relationship},beta}
  truncated_at: ${pick:${designs},${setting.relationship},truncated_at}
  scale: ${pick:${designs},${setting.relationship},scale}
  rate: ${pick:${designs},${setting.relationship},rate}
  shape: 1.8
  censoring_mean: ${pick:${designs},${setting.relationship},censoring_mean}
designs:  # visits are scale times a Beta draw above truncated_at
  nonlinear: {beta: [0.7, 2], truncated_at: 0.05, scale: 100, rate: 0.0025, censoring_mean: 240}
  interaction: {beta: [0.5, 6], truncated_at: 0.0005, scale: 1000, rate: 0.0001, censoring_mean: 700}
paper_settings:
  forests: {min_samples_leaf: null, shrinkage: 0, surrogates: 0}  # null grows with the rows
methods:  # the paper's "default" sizes; the tuned forests have its "proposed" ones
  ltrcit_forest: {min_samples_split: 20, min_samples_leaf: 7}
  ltrcart_forest: {min_samples_split: 30, min_samples_leaf: 1}
outcomes:
  l2_gain: {_target_: ltrcsim.papers.yao.outcome.L2Gain}

labels:
  outcome: {l2_gain: gain over Kaplan-Meier}
layout:
  order: 21
  boxplots: {rows: history, columns: n}
published:
  source: Yao, Frydman, Larocque and Simonoff
  design: yao2022
  values: yao/yao2022.csv
  trials: 500
  rounding: 0.01
  judge: {method: [cox, ltrcit_forest]}
  not_judged: >-
    The leaf curves of the authors' relative risk forest can stay at zero, which suits the fitted
    subjects and not new ones; ours restart. Their tuning uses a Brier score that prefers half
    the true hazard to the truth, and ours uses the log score.
