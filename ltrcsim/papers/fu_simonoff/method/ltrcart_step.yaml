# @package methods.ltrcart_step
defaults:
  - /estimator/ltrcart@_here_
  - _self_
exposure: step
