# docs/references.md explains each kind of check.

- text: On tree-structured data both trees beat Cox in every setting.
  checks:
    - label: both trees beat Cox
      experiment: prediction_tree
      kind: beats
      outcome: ibs
      pairs: &trees_cox [[ltrcit, cox], [ltrcart, cox]]

- text: On tree-structured and linear data every method beats its naive form, by more as truncation grows.
  checks:
    - label: tree-structured, each beats its naive form
      experiment: prediction_tree
      kind: beats
      outcome: ibs
      pairs: &naive [[ltrcit, ltrcit_naive], [ltrcart, ltrcart_naive], [cox, cox_naive]]
    - label: tree-structured, each median gap grows
      experiment: prediction_tree
      kind: gap_grows
      outcome: ibs
      along: truncation
      pairs: *naive
    - label: linear, each beats its naive form
      experiment: prediction_ph
      kind: beats
      outcome: ibs
      pairs: *naive
    - label: linear, each median gap grows
      experiment: prediction_ph
      kind: gap_grows
      outcome: ibs
      along: truncation
      pairs: *naive

- text: On tree-structured data LTRCIT beats LTRCART under heavy censoring or at n = 100.
  checks:
    - label: LTRCIT beats LTRCART
      experiment: prediction_tree
      kind: beats
      outcome: ibs
      pairs: [[ltrcit, ltrcart]]
      where: [{censoring: [heavy]}, {n: [100]}]

- text: On linear data Cox beats both trees in every setting.
  checks:
    - label: Cox beats both trees
      experiment: prediction_ph
      kind: beats
      outcome: ibs
      pairs: &cox_trees [[cox, ltrcit], [cox, ltrcart]]

- text: On nonlinear data both trees beat Cox under light censoring at n = 500, and never lose to it.
  checks:
    - label: both trees beat Cox
      experiment: prediction_nonlinear
      kind: beats
      outcome: ibs
      pairs: *trees_cox
      where: [{censoring: [light], n: [500]}]
    - label: neither tree loses to Cox
      experiment: prediction_nonlinear
      kind: never_loses
      outcome: ibs
      pairs: *trees_cox

- text: With a binary time-varying covariate the trees beat Cox on Weibull and Gompertz, and lose on exponential.
  checks:
    - &binary_wins
      label: both trees beat Cox (ibs)
      experiment: prediction_tv
      kind: beats
      outcome: ibs
      pairs: *trees_cox
      where: [{covariate: [binary], distribution: [weibull, gompertz]}]
    - <<: *binary_wins
      label: both trees beat Cox (ibs_conditional)
      outcome: ibs_conditional
    - &binary_losses
      label: both lose on exponential (ibs)
      experiment: prediction_tv
      kind: beats
      outcome: ibs
      pairs: *cox_trees
      where: [{covariate: [binary], distribution: [exponential]}]
    - <<: *binary_losses
      label: both lose on exponential (ibs_conditional)
      outcome: ibs_conditional

- text: >-
    With time-varying covariates LTRCIT generally beats LTRCART. With continuous X2 and large n
    (taken as 300 or more) the trees beat Cox on Weibull and Gompertz.
  checks:
    - &between_trees
      label: LTRCIT beats LTRCART (ibs)
      experiment: prediction_tv
      kind: beats
      outcome: ibs
      pairs: [[ltrcit, ltrcart]]
    - <<: *between_trees
      label: LTRCIT beats LTRCART (ibs_conditional)
      outcome: ibs_conditional
    - &continuous_wins
      label: both trees beat Cox (ibs)
      experiment: prediction_tv
      kind: beats
      outcome: ibs
      pairs: *trees_cox
      where: [{covariate: [continuous], distribution: [weibull, gompertz], n: [300, 500]}]
    - <<: *continuous_wins
      label: both trees beat Cox (ibs_conditional)
      outcome: ibs_conditional

- text: LTRCIT picks unrelated covariates evenly, and LTRCART does not.
  checks:
    - {label: LTRCIT is even, experiment: selection_bias, kind: selects, method: ltrcit, evenly: true}
    - {label: LTRCART is not, experiment: selection_bias, kind: selects, method: ltrcart, evenly: false}

- text: LTRCART recovers the tree more often with the 0-SE rule than with the 1-SE rule.
  checks:
    - label: 0-SE beats 1-SE
      experiment: pruning_rule
      kind: beats
      outcome: recovered
      higher_is_better: true
      pairs: [[ltrcart, ltrcart_1se]]

- text: On flchain both trees split first at FLC <= 9. Naive LTRCART never uses FLC, and naive LTRCIT uses it for men only.
  checks:
    - &flc_first
      label: LTRCIT splits first at FLC <= 9
      experiment: applications
      kind: splits_first
      cohort: flchain
      method: ltrcit
      left: [flc <= 9]
    - <<: *flc_first
      label: LTRCART splits first at FLC <= 9
      method: ltrcart
    - label: naive LTRCART never uses FLC
      experiment: applications
      kind: avoids
      cohort: flchain
      method: ltrcart_naive
      covariate: flc
    - label: naive LTRCIT uses FLC for men only
      experiment: applications
      kind: uses_only_under
      cohort: flchain
      method: ltrcit_naive
      covariate: flc
      condition: sex = M

- text: On bmt LTRCIT uses group and FAB alone, and LTRCART adds platelets and chronic GVHD.
  checks:
    - &uses
      label: LTRCIT
      experiment: applications
      kind: uses
      cohort: bmt
      method: ltrcit
      covariates: [group, fab]
    - {<<: *uses, label: LTRCART, method: ltrcart, covariates: [group, fab, platelet, cgvhd]}

- text: On pbc and pbcseq each tree uses the covariates that the manuscript names.
  checks:
    - <<: *uses
      label: pbc, LTRCIT (age, edema, bili, albumin, protime)
      cohort: pbc
      covariates: [age, edema, bili, albumin, protime]
    - <<: *uses
      label: pbc, LTRCART (age, alk.phos, ascites, bili, protime)
      cohort: pbc
      method: ltrcart
      covariates: [age, alk.phos, ascites, bili, protime]
    - <<: *uses
      label: pbcseq, LTRCIT (age, bili, albumin, protime, ascites, spiders)
      cohort: pbcseq
      covariates: [age, bili, albumin, protime, ascites, spiders]
    - <<: *uses
      label: pbcseq, LTRCART (age, edema, bili, albumin, protime)
      cohort: pbcseq
      method: ltrcart
      covariates: [age, edema, bili, albumin, protime]
