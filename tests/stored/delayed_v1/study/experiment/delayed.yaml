# @package _global_
defaults:
  - /method: [cox]
  - /outcome: [ibs]
  - _self_
trials: 6
figures: false
generator: {_target_: delayed.Design}
outcomes:
  steps: {_target_: delayed.Steps}
