# @package outcomes.uses_x2
_target_: ltrcsim.study.outcomes.Uses
covariate: x2
