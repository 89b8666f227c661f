# @package outcomes.selected
_target_: ltrcsim.study.outcomes.Selected
