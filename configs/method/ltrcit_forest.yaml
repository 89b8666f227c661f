# @package methods.ltrcit_forest
_target_: ltrcsim.LTRCITForest
n_estimators: 100
max_features: sqrt
min_samples_split: null  # null grows with the rows
min_samples_leaf: null
shrinkage: 0  # the curves of Yao and others
surrogates: 0
