# @package _global_
defaults:
  - /outcome: [rejects]
  - _self_

title: SimNPH's three tests of a delayed effect
aim: To compare the power of three tests when a treatment begins to work only after a delay.
trials: 1500
grid:
  n: [300, 600, 1200]
  median: [12, 18, 24]  # months, without the treatment
  ratio: [0.7, 0.8, 0.9]
  delay: [0, 2, 4, 6, 8, 10]
generator:
  _target_: ltrcsim.generators.Design
  n: ${setting.n}
  variables:
    treated: allocate(1, 1)
  hazard: log(2) / ${setting.median} * where(treated and t > ${setting.delay}, ${setting.ratio}, 1)
  recruitment: uniform(0, 6)
  censoring: exponential(mean=120 / log(2))
  stop_after_events: 0.75 * ${setting.n}
  observed: [treated]
methods:
  log_rank: {_target_: ltrcsim.LogRank, by: treated, alternative: better}
  max_combo: {_target_: ltrcsim.LogRank, by: treated, alternative: better, weights: [[0, 0], [0, 1], [1, 0]]}
  modest: {_target_: ltrcsim.LogRank, by: treated, alternative: better, modest: 24}
outcomes:
  rejects: {level: 0.025}

labels:
  axes: {ratio: hazard ratio}
  outcome: {rejects: power}
layout:
  order: 22
  table: {rows: [n, median, ratio], columns: [method, delay]}
published:
  source: Fellinger and Klinglmueller
  design: simnph_delayed
  values: simnph/simnph.csv
  trials: 1500
