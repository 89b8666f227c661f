# @package methods.ltrcit_forest_tuned
_target_: ltrcsim.LTRCITForest
n_estimators: 100
max_features: oob
