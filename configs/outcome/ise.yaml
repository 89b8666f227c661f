# @package outcomes.ise
_target_: ltrcsim.study.outcomes.IntegratedSquaredError
horizon: null  # null is the time by which 90% of the design's rows have left
