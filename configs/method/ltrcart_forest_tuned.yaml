# @package methods.ltrcart_forest_tuned
_target_: ltrcsim.LTRCARTForest
n_estimators: 100
max_features: oob
min_samples_leaf: ${oc.select:paper_settings.forests.min_samples_leaf,oob}
shrinkage: ${oc.select:paper_settings.forests.shrinkage,oob}
surrogates: ${oc.select:paper_settings.forests.surrogates,5}
