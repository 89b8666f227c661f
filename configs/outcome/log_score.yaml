# @package outcomes.log_score
_target_: ltrcsim.study.outcomes.LogScore
