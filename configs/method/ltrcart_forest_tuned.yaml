# @package methods.ltrcart_forest_tuned
_target_: ltrcsim.LTRCARTForest
n_estimators: 100
max_features: oob
