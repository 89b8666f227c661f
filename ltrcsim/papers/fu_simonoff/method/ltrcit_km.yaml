# @package methods.ltrcit_km
defaults:
  - /estimator/ltrcit@_here_
  - _self_
hazard_estimator: kaplan_meier
