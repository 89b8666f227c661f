# The class's defaults. A paper's experiments have their own under paper_settings.
_target_: ltrcsim.LTRCART
cp: 0.001
cv: 10
se_rule: 0
exposure: interpolated
min_samples_split: 20
min_samples_leaf: 7
max_depth: 30
shrinkage: ${oc.select:paper_settings.ltrcart.shrinkage,10}
surrogates: ${oc.select:paper_settings.ltrcart.surrogates,5}
