# How a report's opening describes our classes and their parameters. {} stands for the value,
# and {list}, {covariates} and the like for it in one of the forms of phrasing.py.
generators:
  Design:
    n: Each data set has {} subjects.
    n_drawn: Each data set has {} subjects before truncation.
    resample: Subjects are resampled from {}.
    clusters: "Subjects come in clusters, with {}."
    variables: "Each subject has {}."
    visits: "{visits}"
    states: "{transitions}"
    hazard: The hazard at time t is {}.
    cumulative_hazard: The cumulative hazard at time t is {}.
    survival: The probability of surviving to time t is {}.
    event_time: The event time is {}.
    causes: "Causes compete, and the first ends the follow-up: {}."
    cause: The event's cause is {}.
    entry: Subjects enter at time {}, and only those whose follow-up has not ended by then are seen.
    censoring: They are censored at time {}.
    censoring_rate: Exponential censoring after entry is tuned so that a share of {} is censored in all.
    recruitment: They are recruited at calendar time {}.
    end_of_study: The study ends at time {}.
    stop_after_events: The study stops after {} events.
    measured_every: Changing variables are measured at intervals of {}.
    seen_at_visits: "Events are found only at visits: {}."
    observed: The methods see {list}.
    missing: "A value is missing where its condition holds: {}."
    solve: "These constants are solved for: {solved}."
  ProportionalHazards:
    n: Each data set has {} subjects, with proportional hazards.
    covariates: "Of the covariates, {covariates}."
    coefficients: "The log hazard ratio is {coefficients}."
    baseline: The baseline is {}.
    correlation: The covariates' correlation is {}.
    frailty: "The hazard is multiplied by an unseen frailty: {frailty}."
    entry: The time of entry is {law}, and only those who are then event-free are seen.
    censoring_mean: Censoring is exponential after entry, with mean {}.
    censoring_rate: Exponential censoring after entry is tuned so that a share of {} is censored in all.
    end_of_study: The study ends at time {}.
  LeftTruncated:
    n: Each data set has {} subjects.
    covariates: "Of the covariates, {covariates}."
    event_times: Event times {}.
    truncation: Entry is uniform from 0 to {}, and only those who are then event-free are seen.
    censoring_mean: Censoring is exponential after entry, with mean {}.
    censoring_rate: Exponential censoring after entry is tuned so that a share of {} is censored in all.
  TimeVarying:
    n: Each data set has {} subjects.
    baseline: The hazard is h(t) exp(β x1 + βz z(t)), where h is that of {}.
    beta: The coefficient β is {}.
    beta_z: The coefficient βz is {}.
    switches: The state z starts at 0, and the number of its switches is {}.
    window: Their times are uniform from {span}.
    redraw_z: {"true": "At each of them, z is drawn afresh as a fair coin.", "false": ""}
    x2: The methods see z through x2, which is {states}.
    per_subject: "These covariates are drawn once for each subject: {covariates}."
    per_row: "These are drawn afresh at each switch: {covariates}."
    censoring_mean: Censoring is exponential, with mean {}.
    censoring_rate: Exponential censoring is tuned so that a share of {} is censored in all.
    true_trees: ""
rules:  # that a study adds to the methods in {}
  given: Few subjects at risk early on do not delay the start of the curves of {} (given = 0).
  allow_undefined: For {}, a test with nothing to compare does not reject (allow_undefined = true).
estimands:
  coefficient: the coefficient of {}
  estimate: the estimate named {}
  outcome: the outcome named {}
  survival: {name: the survival, time: "at time {}", at: "where {}"}
  median: {name: the median time, at: "where {}"}
  incidence: {name: the cumulative incidence, cause: "of {}", time: "by time {}", at: "where {}"}
laws:
  values: "{values}"
  uniform: uniform from {span}
  normal: normal with {mean_and_sd}
  lognormal: lognormal, whose logarithm has {mean_and_sd}
thetas:
  linear: -s
  nonlinear: -(cos(πs) + √s)
steps:
  keep: keeping the rows where {}
  derive: deriving {}
  ignore_entry: ignoring delayed entry
  landmark: keeping those at risk at the landmark {}
  clock: counting time from each subject's {}
  endpoint: taking as the event the first of {list}
  cut: cutting the data at {}
  censor: censoring where {}
  complete_cases: dropping incomplete cases
  impute: imputing missing values by the {}
  weight: weighting by inverse probabilities ({})
  event_at: placing each event at its interval's {}
  as_drawn: taking the sample as it was before truncation and missing values
names:  # here {} stands for the estimator that is wrapped, and {name} for that parameter
  Bathtub: Hjorth's bathtub-shaped hazard
  Exponential: an exponential distribution
  Gompertz: a Gompertz distribution
  LogNormal: a lognormal distribution
  PiecewiseExponential: a piecewise exponential distribution
  Weibull: a Weibull distribution
  UnrelatedTimes: do not depend on the covariates, and have {distribution}
  AalenJohansen: the Aalen-Johansen estimator
  Adapter: "{}, from another library"
  CompetingRisks: "{}, fitted to each cause's hazard"
  CoxPH: Cox's proportional hazards model
  FineGray: Fine and Gray's model
  KaplanMeier: the Kaplan-Meier estimator
  LogRank: the log-rank test
  LTRCART: a relative risk tree
  LTRCARTForest: a forest of relative risk trees
  LTRCIT: a conditional inference tree
  LTRCITForest: a forest of conditional inference trees
  Naive: "{}, fitted as if everyone had been followed from time 0"
  Oracle: the true curves
  R: a method in R
  RestrictedMean: the restricted mean time
  Steps: "{}"
  WeibullPH: the Weibull proportional hazards model
  Weighted: "{}, with inverse probability weights from the model {propensity}"
  AUC: the area under the ROC curve at the horizon, on new subjects
  Brier: the Brier score at the horizon, on new subjects
  Chosen: the parameters that a search chose
  Selected: the shares of the true and of the noise covariates that a model uses
  Concordance: the concordance index on new subjects
  IncidenceError: the mean squared distance of the predicted incidences from the true ones
  IntegratedBrier: the integrated Brier score on new subjects
  IntegratedSquaredError: the mean squared distance of the predicted survival from the true one
  Leaves: the number of leaves
  LogScore: the gain in log likelihood for each event, on new subjects
  Recovered: the share of trials in which the tree is the true one
  Rejects: the share of trials in which the test rejects
  SplitsFirst: the share of trials in which the tree splits first on {covariate}
  Uses: the share of trials in which the tree splits on {covariate}
parameters:  # each follows "with". A mapping goes by the value, and "" says nothing.
  rate: rate {}
  scale: scale {}
  shape: shape {}
  mu: mean log time {}
  sigma: standard deviation of the log time {}
  adjust_for: {all: a Bonferroni adjustment for all covariates}
  alpha: a significance level of {}
  alternative: {better: a one-sided test for benefit, worse: a one-sided test for harm}
  by: groups by {list}
  cause: {none: "", other: "the cause {}"}
  cp: a complexity parameter of {}
  cv: {none: no pruning by cross-validation, other: "{}-fold cross-validation"}
  formula: the terms {}
  given: {none: "", other: "conditioning on being event-free at time {}"}
  hazard_estimator: {kaplan_meier: scores from the Kaplan-Meier curve}
  hold_flat: {"true": each curve held flat past its end, "false": ""}
  horizon: {none: "", other: "a horizon of {}"}
  level: a level of {}
  max_depth: a depth of at most {}
  max_features: {oob: the number of candidates for a split tuned out of bag}
  min_samples_leaf: {oob: the size of the leaves tuned out of bag, other: "a least leaf size of {}"}
  n_estimators: "{} trees"
  packages: the packages {list}
  random_state: {none: ""}
  robust: {"true": robust variances, "false": model-based variances, sandwich: the plain sandwich variance}
  se_rule: {"1": pruning by the one-standard-error rule}
  shrinkage: {"0": no shrinkage of the leaves' curves}
  source: functions from {}
  steps: "the data prepared by {steps}"
  strata: strata by {list}
  surrogates: {"0": no surrogate splits}
  term: {none: "", other: "Wald's test of {}"}
  test: {permutation: the permutation test of log-rank scores}
  timeout: ""
  Adapter.ignore_entry: {"true": delayed entry ignored, "false": ""}
  Chosen.kind: ""
  IntegratedBrier.conditional: {"true": each curve conditional on the subject's entry, "false": ""}
  IntegratedBrier.rule: {ipred: the weights and the range of time of R's package ipred, observed: ""}
  R.code: "{code}"
  R.predict: ""
  WeibullPH.shape: its shape fixed at {}
