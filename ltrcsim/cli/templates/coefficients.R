# A method to edit: proportional hazards with a baseline that is constant in pieces.
#
# In piece k the hazard is exp(a_k + x b). That is a Poisson regression of each row's events in each
# piece, with the time at risk there as the exposure.

# data has the covariates, and each row's start, stop and event.
# An estimand's `coefficient` can read any fit that has coef() and vcov().
fit_my_method <- function(data, pieces = 4) {
  covariates <- setdiff(names(data), c("start", "stop", "event", "subject", "group"))
  cuts <- quantile(data$stop[data$event == 1], seq_len(pieces - 1) / pieces)

  # A row is at risk only after its start, which allows for delayed entry.
  rows <- survSplit(data = data, cut = cuts, start = "start", end = "stop", event = "event")
  rows$piece <- outer(findInterval(rows$start, cuts), seq_len(pieces) - 1, "==") + 0

  model <- reformulate(c(covariates, "piece"), "event", intercept = FALSE)
  glm(model, poisson, rows, offset = log(stop - start))
}
