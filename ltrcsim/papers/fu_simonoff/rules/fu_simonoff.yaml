# @package _global_
# What Fu and Simonoff's experiments do otherwise than ltrcsim's defaults.
paper_settings:
  ltrcit:
    test: permutation
    adjust_for: all  # as partykit did when the paper was written
    shrinkage: 0     # each leaf's own Kaplan-Meier curve
    surrogates: 0
  ltrcart:
    shrinkage: 0
    surrogates: 0
test_entry: false  # their test subjects are followed from time 0
