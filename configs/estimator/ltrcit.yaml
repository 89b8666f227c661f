_target_: ltrcsim.LTRCIT
alpha: 0.05
test: permutation  # the paper's
adjust_for: all  # as partykit did when the paper was written
hazard_estimator: nelson_aalen
min_samples_split: 20
min_samples_leaf: 7
max_depth: null
shrinkage: 0  # each leaf's own Kaplan-Meier curve, as in the paper
surrogates: 0
