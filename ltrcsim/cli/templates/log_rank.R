# A method to edit: a one-sided log-rank test that stresses late events.
#
# At each event time, let O, E and V be the treated group's events, and their expectation and variance
# if the groups are alike. With S the pooled Kaplan-Meier curve just before it, and w = (1 - S)^gamma,
#
#   z = sum of w (O - E) / sqrt(sum of w^2 V).

# data has the covariates, and each row's start, stop and event.
fit_my_method <- function(data, treatment = "treated", gamma = 1) {
  is_treated <- data[[treatment]] == 1
  times <- sort(unique(data$stop[data$event == 1]))

  # Rows by times. A row is at risk only after its start, which allows for delayed entry.
  is_at_risk <- outer(data$start, times, "<") & outer(data$stop, times, ">=")
  fails <- outer(data$stop, times, "==") & data$event == 1
  at_risk <- colSums(is_at_risk)
  events <- colSums(fails)
  share_treated <- colSums(is_at_risk & is_treated) / at_risk

  observed <- colSums(fails & is_treated)
  expected <- events * share_treated
  for_ties <- (at_risk - events) / pmax(at_risk - 1, 1)
  variance <- expected * (1 - share_treated) * for_ties
  survival_before <- head(c(1, cumprod(1 - events / at_risk)), -1)
  w <- (1 - survival_before)^gamma
  z <- sum(w * (observed - expected)) / sqrt(sum(w^2 * variance))

  # The outcome `rejects` reads p. It is small if the treated have fewer events.
  list(p = pnorm(z))
}
