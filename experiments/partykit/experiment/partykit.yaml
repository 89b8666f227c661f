# @package _global_
# From the repository: python -m ltrcsim run --config-dir experiments/partykit experiment=partykit
defaults:
  - /generator: tree
  - /rules: fu_simonoff
  - /method: [ltrcit]
  - /outcome: [ibs]
  - _self_

title: R's partykit tree beside LTRCIT
aim: To see whether LTRCIT predicts as well as partykit's tree, on Fu and Simonoff's design.
trials: 200
grid:
  distribution: [exponential, weibull_i]
  n: [100, 300]
  censoring: [light]
  truncation: [2]
methods:
  partykit:
    _target_: ltrcsim.study.methods.R
    packages: [survival, partykit]
    source: tree.R
    code: grow(data)
    predict: leaf_curves(fit, data, newdata, times)
layout:
  boxplots: {rows: n, columns: distribution}
