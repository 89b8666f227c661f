# LTRCIT and LTRCART assembled from partykit and rpart: the reference for tests and benchmarks.
# `y` is a data frame with the columns start, stop and event.
suppressPackageStartupMessages({
  library(survival)
  library(partykit)
  library(rpart)
  library(ipred)
})

risk_table <- function(y) {
  died <- y$stop[y$event == 1]
  time <- sort(unique(died))
  before <- function(values) findInterval(time, sort(values), left.open = TRUE)
  list(time = time, at_risk = before(y$start) - before(y$stop),
       events = tabulate(match(died, time), length(time)))
}

accrued <- function(y, time, jump) {
  hazard <- c(0, cumsum(jump))
  hazard[findInterval(y$stop, time) + 1] - hazard[findInterval(y$start, time) + 1]
}

log_rank_scores <- function(y, kaplan_meier = FALSE) {
  table <- risk_table(y)
  jump <- table$events / table$at_risk
  if (kaplan_meier) jump <- ifelse(jump < 1, -log1p(-jump), 1)
  y$event - accrued(y, table$time, jump)
}

exposures <- function(y) {
  table <- risk_table(y)
  hazard <- cumsum(digamma(table$at_risk + 1) - digamma(table$at_risk - table$events + 1))
  joined <- approxfun(c(0, head(table$time, -1), max(y$stop)), c(0, hazard))
  joined(y$stop) - joined(y$start)
}

log_rank_transform <- function(y, kaplan_meier = FALSE) {
  target <- as.list(y)
  # partykit recognises this interface by its argument names. `subset` holds the node's rows.
  node_scores <- function(subset, weights, info, estfun, object, ...) {
    scores <- numeric(length(target$stop))
    scores[subset] <- log_rank_scores(lapply(target, `[`, subset), kaplan_meier)
    list(estfun = matrix(scores), converged = TRUE)
  }
  function(data, weights, control) node_scores
}

fit_ltrcit <- function(x, y, kaplan_meier = FALSE) {
  ctree(response ~ ., cbind(response = y$stop, x), ytrafo = log_rank_transform(y, kaplan_meier))
}

fit_ltrcit_forest <- function(x, y, weights, mtry, ...) {
  control <- ctree_control(teststat = "quad", testtype = "Univ", mincriterion = 0,
                           saveinfo = FALSE, ...)
  do.call(cforest, list(response ~ ., cbind(response = y$stop, x), weights = weights, mtry = mtry,
                        ntree = ncol(weights), ytrafo = log_rank_transform(y), control = control))
}

# `folds` is a number of folds, or the fold of each row.
grow_ltrcart <- function(x, y, folds) {
  response <- cbind(exposures(y), y$event)
  rpart(response ~ ., x, method = "poisson", cp = 0.001, xval = folds,
        maxsurrogate = 0, maxcompete = 0)
}

prune_ltrcart <- function(tree, se_rule = 0) {
  path <- tree$cptable
  best <- which.min(path[, "xerror"])
  chosen <- which(path[, "xerror"] <= path[best, "xerror"] + se_rule * path[best, "xstd"])[1]
  prune(tree, cp = path[chosen, "CP"])
}

fit_cox <- function(x, y, weight = NULL) {
  coxph(Surv(y$start, y$stop, y$event) ~ ., x, weights = weight, robust = FALSE,
        control = coxph.control(timefix = FALSE))
}
