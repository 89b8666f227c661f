# @package outcomes.incidence_ise
_target_: ltrcsim.study.outcomes.IncidenceError
horizon: null  # null is the time by which 90% of the design's rows have left
cause: null  # null averages over the causes
