# @package outcomes.recovered
_target_: ltrcsim.study.outcomes.Recovered
