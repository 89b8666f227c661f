# The class's defaults. A paper's experiments have their own under paper_settings.
_target_: ltrcsim.LTRCIT
alpha: 0.05
test: ${oc.select:paper_settings.ltrcit.test,log_rank}
adjust_for: ${oc.select:paper_settings.ltrcit.adjust_for,testable}
hazard_estimator: nelson_aalen
min_samples_split: 20
min_samples_leaf: 7
max_depth: null
shrinkage: ${oc.select:paper_settings.ltrcit.shrinkage,10}
surrogates: ${oc.select:paper_settings.ltrcit.surrogates,5}
