# Times partykit's ctree with scores from npsurv: Rscript intervals.R FILE ...
# It prints the median seconds of a fit, and the mean number of leaves.
suppressPackageStartupMessages({
  library(partykit)
  library(npsurv)
})

finkelstein_scores <- function(left, right) {
  estimate <- npsurv(cbind(left, right))$f
  survival <- function(time) pmax(1 - c(0, cumsum(estimate$p))[findInterval(time, estimate$right) + 1], 0)
  s_log_s <- function(s) ifelse(s > 1e-12, s * log(s), 0)
  before <- survival(left)
  after <- survival(right)
  (s_log_s(before) - s_log_s(after)) / (before - after)
}

fit <- function(rows) {
  node_scores <- function(subset, weights, info, estfun, object, ...) {
    scores <- numeric(nrow(rows))
    scores[subset] <- finkelstein_scores(rows$left[subset], rows$right[subset])
    list(estfun = matrix(scores), converged = TRUE)
  }
  ctree(left ~ ., rows[names(rows) != "right"], ytrafo = function(data, weights, control) node_scores)
}

sets <- lapply(commandArgs(TRUE), read.csv)
leaves <- sapply(sets, function(rows) width(fit(rows)))
cat(median(sapply(sets, function(rows) sum(system.time(fit(rows), FALSE)[1:2]))), mean(leaves))
