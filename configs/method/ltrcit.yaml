# @package methods.ltrcit
defaults:
  - /estimator/ltrcit@_here_
