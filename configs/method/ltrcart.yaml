# @package methods.ltrcart
defaults:
  - /estimator/ltrcart@_here_
