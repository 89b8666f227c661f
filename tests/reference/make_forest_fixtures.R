# Forests on given bags, with no randomness: Rscript make_forest_fixtures.R PEERS.R OUT.json.gz
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])

curves_from <- function(weights, y, times, given) {
  t(apply(weights, 2, function(weight) {
    if (!any(weight > 0, na.rm = TRUE)) return(NA * times)  # the row is in every bag
    used <- weight > 0 & y$stop > given
    curve <- survfit(Surv(pmax(start, given), stop, event) ~ 1, y[used, ], weights = weight[used],
                     timefix = FALSE, se.fit = FALSE)
    summary(curve, times, extend = TRUE)$surv
  }))
}

facts <- function(seed) {
  set.seed(seed)
  n <- 90
  id <- rep(seq_len(n), sample(if (seed %% 2) 1:3 else 1:1, n, TRUE))
  x <- data.frame(dose = round(rnorm(length(id)), 5), age = round(runif(n), 5)[id],
                  site = factor(sample(letters[1:3], n, TRUE)[id]))
  lasts <- rexp(length(id), exp(0.7 * x$dose + (x$site == "b")))
  stop <- round(runif(n, 0, 0.4)[id] + ave(lasts, id, FUN = cumsum), 7)
  start <- ifelse(duplicated(id), c(0, head(stop, -1)), round(stop - lasts, 7))
  y <- data.frame(start, stop, event = rbinom(length(id), 1, 0.8) * !duplicated(id, fromLast = TRUE))
  bags <- replicate(12, 1L * (id %in% sample(n, 57)))
  # Without `majority`, a level that a node never saw goes to a random child.
  forest <- fit_ltrcit_forest(x, y, bags, Inf, minsplit = 20, minbucket = 7, majority = TRUE)
  times <- c(0.3, 0.6, 1, 1.5, 2.5)
  pooled <- function(...) curves_from(predict(forest, type = "weights", ...)[, 1:25], y, times, 0.2)
  response <- cbind(exposures(y), y$event)
  risk_leaves <- apply(bags, 2, simplify = FALSE, function(bag) {
    unname(rpart(response ~ ., x, subset = bag > 0, method = "poisson", cp = -1, xval = 0,
                 minsplit = 30, minbucket = 4, maxsurrogate = 0)$where)
  })
  list(x = x, y = y, id = id, bags = t(bags), times = times, given = 0.2, curves = unname(pooled()),
       oob_curves = unname(pooled(OOB = TRUE)), risk_leaves = risk_leaves,
       leaves = lapply(unname(predict(forest, x, type = "node")), unname))
}

out <- gzfile(arguments[2], "w")
writeLines(jsonlite::toJSON(lapply(1:8, facts), digits = 12, na = "null", auto_unbox = TRUE, dataframe = "columns"), out)
close(out)
