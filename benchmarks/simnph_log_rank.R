# The log-rank column of simnph_delayed as a plain R loop: Rscript simnph_log_rank.R TRIALS
library(survival)
set.seed(1)

rejects <- function(n, median, ratio, delay) {
  treated <- rep(0:1, n / 2)
  time <- rexp(n, log(2) / median)
  time <- ifelse(treated & time > delay, delay + (time - delay) / ratio, time)
  recruited <- runif(n, 0, 6)
  dropout <- rexp(n, log(2) / 120)
  dates <- sort((recruited + time)[time < dropout])
  end <- dates[min(0.75 * n, length(dates))]
  event <- time < dropout & recruited + time <= end
  test <- survdiff(Surv(pmin(time, dropout, end - recruited), event) ~ treated)
  (test$exp[2] - test$obs[2]) / sqrt(test$var[2, 2]) > qnorm(0.975)
}

trials <- as.integer(commandArgs(TRUE)[1])
grid <- expand.grid(n = c(300, 600, 1200), median = c(12, 18, 24), ratio = c(0.7, 0.8, 0.9), delay = seq(0, 10, 2))
grid$power <- with(grid, mapply(function(n, median, ratio, delay) {
  mean(replicate(trials, rejects(n, median, ratio, delay)))
}, n, median, ratio, delay))
print(grid)
