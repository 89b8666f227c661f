# @package methods.cox_naive
defaults:
  - /estimator/cox@estimator
  - _self_
_target_: ltrcsim.study.methods.Naive
