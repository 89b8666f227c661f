# @package outcomes.ise
_target_: ltrcsim.study.outcomes.IntegratedSquaredError
horizon: null  # null is one time for all settings, by which 90% of the subjects have left
given: null    # a landmark; null scores each subject from its entry
