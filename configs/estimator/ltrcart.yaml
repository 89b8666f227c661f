_target_: ltrcsim.LTRCART
cp: 0.001
cv: 10
se_rule: 0
exposure: interpolated
min_samples_split: 20
min_samples_leaf: 7
max_depth: 30
shrinkage: 0  # each leaf's own Kaplan-Meier curve, as in the paper
surrogates: 0
