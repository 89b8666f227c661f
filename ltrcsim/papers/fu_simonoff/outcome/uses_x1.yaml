# @package outcomes.uses_x1
_target_: ltrcsim.study.outcomes.Uses
covariate: x1
