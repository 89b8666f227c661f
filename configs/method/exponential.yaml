# @package methods.exponential
_target_: ltrcsim.WeibullPH
shape: 1
