# @package methods.ltrcit_forest_tuned
_target_: ltrcsim.LTRCITForest
n_estimators: 100
max_features: oob
min_samples_leaf: null  # null grows with the rows
shrinkage: 0  # the curves of Yao and others
surrogates: 0
