# @package _global_
defaults:
  - /outcome: [recovered, ise]
  - _self_
title: A tree for events seen only at visits
aim: To set the interval tree against the usual shortcuts, on Fu and Simonoff's true tree.
trials: 200
grid:
  gap: [1, 4]
generator:
  _target_: ltrcsim.generators.Design
  n: 500
  variables:
    x1: choice([1, 2, 3, 4, 5])
    x2: choice([1, 2])
    x3: uniform(0, 2)
    x4: choice([1, 2])
  hazard: split(x1 <= 2, split(x2 == 1, 0.1, 0.23), split(x3 <= 1, 0.4, 0.9))
  visits:  # x4 has no effect, but decides how often a subject comes
    every: ${setting.gap} * x4 * uniform(0.2, 1)
  seen_at_visits: true
  end_of_study: 20
  observed: [x1, x2, x3, x4]
methods:
  intervals: {_target_: ltrcsim.LTRCIT}
  midpoint: {_target_: ltrcsim.Steps, steps: [{event_at: midpoint}], estimator: {_target_: ltrcsim.LTRCIT}}
  right: {_target_: ltrcsim.Steps, steps: [{event_at: right}], estimator: {_target_: ltrcsim.LTRCIT}}
