# @package methods.ltrcit_forest
# The class's defaults. A paper's experiments have their own under paper_settings.
_target_: ltrcsim.LTRCITForest
n_estimators: 100
max_features: sqrt
min_samples_split: null  # null grows with the rows
min_samples_leaf: ${oc.select:paper_settings.forests.min_samples_leaf,oob}
shrinkage: ${oc.select:paper_settings.forests.shrinkage,oob}
surrogates: ${oc.select:paper_settings.forests.surrogates,5}
