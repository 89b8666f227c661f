# A method to edit: survival if never treated (S0) and if always treated (S1).
#
# This is the g-formula by sequential regression. From the last visit back to the first, with Q = 1
# after the last,
#
#   Q at a visit = E[survives to the next visit * Q there | treatment, confounder, last treatment],
#
# fitted by least squares among those who take the regime's treatment. Survival is the mean Q at the
# first visit. There is one row a visit, and nobody may drop out.

# data has the covariates, and each row's start, stop, event and subject.
fit_my_method <- function(data, treatment = "A", confounder = "L") {
  treated <- data[[treatment]]
  last_treatment <- ave(treated, data$subject, FUN = function(a) c(0, head(a, -1)))
  design <- cbind(1, data[[confounder]], data[[confounder]]^2, last_treatment)

  # An estimand's `estimate` names an entry of this.
  estimates <- list()
  for (regime in 0:1) {
    for (time in seq_len(max(data$visit) + 1)) {
      q <- rep(1, max(data$subject)) # by subject
      for (k in (time - 1):0) {
        now <- data$visit == k
        follows <- now & treated == regime
        outcome <- (1 - data$event[follows]) * q[data$subject[follows]]
        coefficients <- lm.fit(design[follows, ], outcome)$coefficients
        coefficients[is.na(coefficients)] <- 0 # the first visit has no last treatment
        q[data$subject[now]] <- design[now, ] %*% coefficients
      }
      estimates[[paste0("S", regime, "_", time)]] <- mean(q[data$subject[data$visit == 0]])
    }
  }
  estimates
}
