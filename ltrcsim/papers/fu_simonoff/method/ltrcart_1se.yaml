# @package methods.ltrcart_1se
defaults:
  - /estimator/ltrcart@_here_
  - _self_
se_rule: 1
