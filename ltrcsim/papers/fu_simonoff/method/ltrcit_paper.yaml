# @package methods.ltrcit_paper
# The paper's LTRCIT, in any study.
_target_: ltrcsim.LTRCIT
test: permutation
adjust_for: all
shrinkage: 0
surrogates: 0
