# @package methods.ltrcit_testable
defaults:
  - /estimator/ltrcit@_here_
  - _self_
adjust_for: testable
