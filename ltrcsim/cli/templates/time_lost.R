# A method to edit: a treatment's effect on the time lost to one cause, by regression.
#
# A subject who fails of that cause at time T before the horizon has the outcome
#
#   (horizon - T) / G(T),
#
# where G(T) is the chance of being uncensored until T. Everyone else has 0. The outcome is regressed
# on the covariates in each arm, and the two arms' predictions are averaged over all subjects.
# Everyone must be followed from time 0.

# data has the covariates, and each row's start, stop, event and cause.
fit_my_method <- function(data, treatment = "a", cause = "1", horizon = 365.25) {
  stopifnot("Everyone must be followed from time 0." = all(data$start == 0))
  censoring <- survfit(Surv(stop, 1 - event) ~ 1, data, timefix = FALSE)
  uncensored <- c(1, censoring$surv)[match(data$stop, censoring$time)] # just before each stop
  counts <- data$cause == cause & data$stop < horizon
  lost <- ifelse(counts, (horizon - data$stop) / uncensored, 0)

  # With centred covariates and their interactions, the treatment's coefficient is the effect.
  treated <- data[[treatment]]
  covariates <- setdiff(names(data), c("start", "stop", "event", "cause", treatment))
  others <- scale(data[covariates], scale = FALSE)
  design <- cbind(treated, 1, others, treated * others)
  projection <- solve(crossprod(design), t(design))
  coefficients <- projection %*% lost
  residual <- lost - design %*% coefficients

  # An estimand's `estimate` names an entry of this. The sandwich error takes G as known.
  se <- sqrt(sum((projection[1, ] * residual)^2))
  list(difference = c(estimate = coefficients[1], se = se))
}
