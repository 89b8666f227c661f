# @package outcomes.ibs_conditional
_target_: ltrcsim.study.outcomes.IntegratedBrier
conditional: true
rule: ipred  # as in the paper
horizon: null
given: null
