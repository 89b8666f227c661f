# How reports show these names. A config folder's own labels.yaml adds to this one.
method:
  ltrcit: LTRCIT
  ltrcit_naive: LTRCIT naive
  ltrcart: LTRCART
  ltrcart_naive: LTRCART naive
  cox: Cox
  cox_naive: Cox naive
  ltrcit_forest: LTRCIT forest
  ltrcit_forest_tuned: LTRCIT forest, tuned
  ltrcart_forest: LTRCART forest
  ltrcart_forest_tuned: LTRCART forest, tuned
  weibull: Weibull
  oracle: Oracle
  log_rank: log-rank
  max_combo: MaxCombo
  kaplan_meier: Kaplan-Meier
  aalen_johansen: Aalen-Johansen
  fine_gray: Fine-Gray
  exponential: Exponential
measure:
  relative_bias: relative bias
  median_bias: median bias
  empirical_se: empirical SE
  mse: mean squared error
  rmse: root mean squared error
  model_se: model SE
  model_se_error: error of the model SE
  bias_eliminated_coverage: bias-eliminated coverage
  precision_gain: precision gain
  missing_se: missing SE
outcome:
  ise: ISE
  log_score: log score
  ibs: IBS
  brier: Brier score
  auc: AUC
  selected.true: share of true covariates used
  selected.noise: share of noise covariates used
  incidence_ise: incidence ISE
  recovered: tree
  censoring_rate: censored
  truncation_rate: truncated
colours:
  ltrcit: "#0072B2"
  ltrcit_naive: "#56B4E9"
  ltrcart: "#D55E00"
  ltrcart_naive: "#E69F00"
  cox: "#009E73"
  cox_naive: "#CC79A7"
