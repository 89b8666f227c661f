# A method to edit: a regression tree on martingale residuals, with a curve in each leaf.
#
# With H the Nelson-Aalen cumulative hazard of all rows, a row's residual is
#
#   event - (H(stop) - H(start)).
#
# A split stays if it lowers the residuals' sum of squares by min_gain times their variance.

# data has the covariates, and each row's start, stop and event.
# Outcomes about a tree can read one of rpart or partykit.
fit_my_method <- function(data, max_depth = 4, min_gain = 12) {
  rows <- data[setdiff(names(data), c("start", "stop", "event", "subject", "group"))]
  expected <- cumulative_hazard(data, data$stop) - cumulative_hazard(data, data$start)
  rows$residual <- data$event - expected
  tree <- rpart(
    residual ~ ., rows,
    maxdepth = max_depth, minsplit = 20, minbucket = 7, cp = min_gain / nrow(rows), xval = 0
  )

  tree$frame$yval <- seq_len(nrow(tree$frame)) # so that predict gives a row's leaf
  tree$follow_up <- data[c("start", "stop", "event")]
  tree
}

# Rows by times: the chance of outliving each time, from time 0.
predict_my_method <- function(fit, newdata, times) {
  leaves <- predict(fit, newdata)
  survival <- matrix(NA_real_, length(leaves), length(times))
  for (leaf in unique(leaves)) {
    curve <- exp(-cumulative_hazard(fit$follow_up[fit$where == leaf, ], times))
    survival[leaves == leaf, ] <- rep(curve, each = sum(leaves == leaf))
  }
  survival
}

# Nelson and Aalen's. A row is at risk only after its start, which allows for delayed entry.
cumulative_hazard <- function(data, times) {
  event_times <- sort(data$stop[data$event == 1])
  at_risk <- vapply(event_times, function(t) sum(data$start < t & t <= data$stop), 0)
  c(0, cumsum(1 / at_risk))[findInterval(times, event_times) + 1]
}
