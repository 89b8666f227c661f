# @package methods.ltrcart_paper
# The paper's LTRCART, in any study.
_target_: ltrcsim.LTRCART
shrinkage: 0
surrogates: 0
