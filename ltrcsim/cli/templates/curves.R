# A method to edit: survival curves from the subjects who are most like the new one.
#
# This is Beran's estimator. With K(x, x_i) a Gaussian kernel, the hazard at an event time t is
#
#   sum of K(x, x_i) over the rows that fail at t / sum of K(x, x_i) over the rows at risk at t.

# data has the covariates, and each row's start, stop and event.
fit_my_method <- function(data, bandwidth = 0.5) {
  covariates <- setdiff(names(data), c("start", "stop", "event", "subject", "group"))
  event_times <- sort(unique(data$stop[data$event == 1]))

  # Rows by times. A row is at risk only after its start, which allows for delayed entry.
  at_risk <- outer(data$start, event_times, "<") & outer(data$stop, event_times, ">=")
  fails <- outer(data$stop, event_times, "==") & data$event == 1

  fit <- list(
    x = as.matrix(data[covariates]), bandwidth = bandwidth,
    event_times = event_times, at_risk = at_risk, fails = fails
  )
  structure(fit, class = "my_method")
}

# Rows by times: the chance of outliving each time, from time 0.
predict_my_method <- function(fit, newdata, times) {
  distance <- matrix(0, nrow(newdata), nrow(fit$x))
  for (name in colnames(fit$x)) {
    spread <- sd(fit$x[, name])
    if (spread > 0) {
      distance <- distance + (outer(newdata[[name]], fit$x[, name], "-") / spread)^2
    }
  }
  distance <- distance / ncol(fit$x)
  kernel <- exp(-distance / (2 * fit$bandwidth^2)) + 1e-12 # no risk set is empty

  hazard <- (kernel %*% fit$fails) / (kernel %*% fit$at_risk)
  is_reached <- outer(fit$event_times, times, "<=")
  exp(-hazard %*% is_reached)
}
