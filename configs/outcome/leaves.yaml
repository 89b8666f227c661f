# @package outcomes.leaves
_target_: ltrcsim.study.outcomes.Leaves
