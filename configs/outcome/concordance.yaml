# @package outcomes.concordance
_target_: ltrcsim.study.outcomes.Concordance
