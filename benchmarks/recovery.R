# The study recovery as a plain R loop: Rscript recovery.R PEERS.R TRIALS
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])
set.seed(1)

# Each draws the event times of subjects in the true tree's leaves k.
draws <- list(
  exponential = function(k) rexp(length(k), c(0.1, 0.23, 0.4, 0.9)[k]),
  weibull_i = function(k) rweibull(length(k), 3, c(10, 6.2, 4.3, 2)[k]),
  weibull_d = function(k) rweibull(length(k), 0.9, c(7, 3, 2.5, 1)[k]),
  lognormal = function(k) rlnorm(length(k), c(2, 1.7, 1.3, 0.5)[k], c(0.3, 0.2, 0.3, 0.5)[k]),
  bathtub = function(k) {
    pmin(sqrt(2 * rexp(length(k)) / c(0.01, 0.05, 0.1, 0.7)[k]), expm1(5 * rexp(length(k))) / 5)
  }
)
censoring_means <- cbind(light = c(17, 17, 15, 16, 14), heavy = c(4, 4.5, 3.5, 4.4, 3.7))
rownames(censoring_means) <- names(draws)

one_trial <- function(distribution, n, censoring, truncation) {
  m <- 4 * n
  x <- data.frame(x1 = sample(5, m, TRUE), x2 = sample(2, m, TRUE), x3 = runif(m, 0, 2),
                  x4 = sample(5, m, TRUE), x5 = sample(2, m, TRUE), x6 = runif(m, 0, 2))
  time <- draws[[distribution]](ifelse(x$x1 <= 2, x$x2, 3 + (x$x3 > 1)))
  start <- runif(m, 0, truncation)
  kept <- which(time > start)[1:n]
  end <- start[kept] + rexp(n, 1 / censoring_means[distribution, censoring])
  y <- data.frame(start = start[kept], stop = pmin(time[kept], end), event = 1 * (time[kept] <= end))

  inference <- fit_ltrcit(x[kept, ], y)
  splits <- vapply(as.list(inference$node), function(node) {
    if (is.null(node$split)) "<leaf>" else names(inference$data)[node$split$varid]
  }, "")
  poisson <- prune_ltrcart(grow_ltrcart(x[kept, ], y, 10))
  c(ltrcit = is_true_tree(splits), ltrcart = is_true_tree(as.character(poisson$frame$var)))
}

# `splits` go depth first. rpart may put either child first.
is_true_tree <- function(splits) {
  length(splits) == 7 && splits[1] == "x1" && setequal(splits[c(2, 5)], c("x2", "x3"))
}

grid <- expand.grid(distribution = names(draws), n = c(100, 300, 500), censoring = c("light", "heavy"),
                    truncation = 1:3, stringsAsFactors = FALSE)
trials <- as.integer(arguments[2])
if (trials > 0) {
  rates <- do.call(mapply, c(function(...) rowMeans(sapply(seq_len(trials), function(trial) one_trial(...))), grid))
  print(aggregate(t(rates), grid["n"], mean))
}
