# The study morris2019 as a plain R loop: Rscript morris2019.R TRIALS
library(survival)
set.seed(1)

one_trial <- function(gamma, n = 300) {
  treated <- rbinom(n, 1, 0.5)
  time <- (rexp(n) / (0.1 * exp(-0.5 * treated)))^(1 / gamma)
  y <- Surv(pmin(time, 5), time <= 5)
  exponential <- survreg(y ~ treated, dist = "exponential")
  weibull <- survreg(y ~ treated)
  cox <- coxph(y ~ treated)
  # survreg gives a log time ratio. The delta method turns it into a log hazard ratio.
  slope <- c(0, -1, coef(weibull)[[2]]) / weibull$scale
  cbind(estimate = c(-coef(exponential)[[2]], -slope[3], coef(cox)[[1]]),
        se = sqrt(c(vcov(exponential)[2, 2], slope %*% vcov(weibull) %*% slope, vcov(cox))))
}

for (gamma in c(1, 1.5)) {
  trials <- replicate(as.integer(commandArgs(TRUE)[1]), one_trial(gamma))
  error <- trials[, "estimate", ] + 0.5
  print(data.frame(gamma, method = c("exponential", "weibull", "cox"), bias = rowMeans(error),
                   empirical_se = apply(error, 1, sd), model_se = sqrt(rowMeans(trials[, "se", ]^2)),
                   coverage = rowMeans(abs(error) < qnorm(0.975) * trials[, "se", ])))
}
