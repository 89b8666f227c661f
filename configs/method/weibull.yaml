# @package methods.weibull
_target_: ltrcsim.WeibullPH
