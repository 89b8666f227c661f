# @package _global_
title: A trial with one interim look
aim: To find the size that gives 80% power, with a look at half the events and O'Brien-Fleming bounds.
trials: 2000
grid:
  hazard_ratio: [1, 0.7]
  n: [200, 300, 400, 500]
generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables:
    treated: allocate(1, 1)
  hazard: log(2) / 12 * ${setting.hazard_ratio}^treated
  recruitment: uniform(0, 18)
  observed: [treated]
methods:
  interim:
    _target_: ltrcsim.Steps
    steps:
      - cut: {events: "0.35 * ${setting.n}"}
    estimator: {_target_: ltrcsim.LogRank, by: treated}
  final:
    _target_: ltrcsim.Steps
    steps:
      - cut: {events: "0.7 * ${setting.n}"}
    estimator: {_target_: ltrcsim.LogRank, by: treated}
estimands:
  month: {estimate: date}
derived:
  success: interim.p < 0.0052 or final.p < 0.048
  duration: where(interim.p < 0.0052, interim.month, final.month)
target_power: 0.8
