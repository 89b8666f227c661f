# How a report's opening describes our classes and their parameters. {} stands for the value.
generators:
  Design:
    n: Each data set has {} subjects.
    n_drawn: Each data set has {} subjects before truncation.
    resample: Subjects are resampled from {}.
    clusters: "Subjects come in clusters, with {}."
    variables: "Each subject has {}."
    visits: "They have visits, with {}."
    states: "They start in the first of these states: {}."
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
    observed: The methods see {}.
    missing: "A value is missing where its condition holds: {}."
    solve: "Constants are solved for: {}."
  ProportionalHazards:
    n: Each data set has {} subjects, with proportional hazards.
    covariates: "The covariates are {}."
    coefficients: "The log hazard ratios are {}."
    baseline: The baseline is {}.
    correlation: The covariates' correlation is {}.
    frailty: An unseen frailty, {}, multiplies the hazard.
    entry: Subjects enter at time {}, and only those who are then event-free are seen.
    censoring_mean: Censoring is exponential after entry, with mean {}.
    censoring_rate: Exponential censoring after entry is tuned so that a share of {} is censored in all.
    end_of_study: The study ends at time {}.
  LeftTruncated:
    n: Each data set has {} subjects.
    covariates: "The covariates are {}."
    event_times: Event times follow {}.
    truncation: Entry is uniform from 0 to {}, and only those who are then event-free are seen.
    censoring_mean: Censoring is exponential after entry, with mean {}.
    censoring_rate: Exponential censoring after entry is tuned so that a share of {} is censored in all.
names:
  AalenJohansen: the Aalen-Johansen estimator
  Adapter: another library's estimator
  CompetingRisks: a model of each cause's hazard
  CoxPH: Cox's proportional hazards model
  FineGray: Fine and Gray's model
  KaplanMeier: the Kaplan-Meier estimator
  LogRank: the log-rank test
  LTRCART: a relative risk tree
  LTRCARTForest: a forest of relative risk trees
  LTRCIT: a conditional inference tree
  LTRCITForest: a forest of conditional inference trees
  Naive: a fit that ignores delayed entry
  Oracle: the true curves
  R: R code
  RestrictedMean: the restricted mean time
  Steps: an estimator after steps that prepare the data
  WeibullPH: the Weibull proportional hazards model
  Weighted: inverse probability weighting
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
  SplitsFirst: the share of trials in which the tree splits first on a covariate
  Uses: the share of trials in which the tree splits on a covariate
