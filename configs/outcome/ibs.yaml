# @package outcomes.ibs
_target_: ltrcsim.study.outcomes.IntegratedBrier
