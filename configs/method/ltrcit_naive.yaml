# @package methods.ltrcit_naive
defaults:
  - /estimator/ltrcit@estimator
  - _self_
_target_: ltrcsim.study.methods.Naive
