# @package outcomes.rejects
_target_: ltrcsim.study.outcomes.Rejects
level: 0.05
