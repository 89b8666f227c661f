# @package methods.ltrcart_naive
defaults:
  - /estimator/ltrcart@estimator
  - _self_
_target_: ltrcsim.study.methods.Naive
