# @package outcomes.rejects
_target_: ltrcsim.study.outcomes.Rejects
level: 0.05
term: null  # a regression's coefficient, or a whole factor
