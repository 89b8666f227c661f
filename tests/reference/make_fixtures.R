# Writes what R gives on random data sets: Rscript make_fixtures.R OUT.json.gz [NUMBER OF SETS]
arguments <- commandArgs(trailingOnly = TRUE)
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "peers.R"))

draw <- function(seed) {
  set.seed(seed)
  n <- sample(c(60, 120, 200, 300), 1)
  x <- data.frame(score = sample(5, n, TRUE), flag = sample(0:1, n, TRUE),
                  dose = round(runif(n, 0, 2), 6), noise = round(rnorm(n), 6))
  log_risk <- 1.2 * (x$score > 2) + 0.9 * x$flag * (x$score <= 2) + 0.8 * x$dose
  if (seed %% 2 == 0) {
    x$site <- factor(sample(letters[1:sample(3:7, 1)], n, TRUE))
    x$grade <- factor(sample(c("g1", "g2", "g3", "g4"), n, TRUE), ordered = TRUE)
    log_risk <- log_risk + 1.1 * (x$site %in% c("a", "c")) + 0.7 * (x$grade >= "g3")
  }
  start <- if (seed %% 4 == 3) numeric(n) else runif(n, 0, 2)
  lived <- rweibull(n, runif(1, 0.8, 2), 12 * exp(-log_risk))
  followed <- rexp(n, 1 / 12)
  per_unit <- if (seed %% 3 == 0) 4 else 2^20  # powers of two survive a trip through text
  start <- floor(start * per_unit) / per_unit
  stop <- start + ceiling(pmin(lived, followed) * per_unit) / per_unit
  list(x = x, y = data.frame(start, stop, event = as.integer(lived <= followed)),
       fold = sample(rep_len(1:10, n)), weight = round(runif(n, 0.2, 3), 2))
}

cox_facts <- function(x, y, weight = NULL) {
  x[] <- lapply(x, function(column) if (is.ordered(column)) factor(column, ordered = FALSE) else column)
  fit <- coxph(Surv(y$start, y$stop, y$event) ~ ., x, weights = weight, robust = FALSE,
               model = TRUE, control = coxph.control(timefix = FALSE, eps = 1e-11))
  times <- unname(quantile(y$stop, 1:4 / 5))
  curves <- summary(survfit(fit, x[1:3, ]), times = times, extend = TRUE)$surv
  list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), log_likelihood = fit$loglik[2],
       times = times, survival = t(unname(curves)))
}

# The integrated Brier score of each score group's Kaplan-Meier curve, with entry ignored.
brier_facts <- function(x, y, event) {
  by_group <- lapply(1:5, function(k) survfit(Surv(stop, event) ~ 1, y[x$score == k, ], timefix = FALSE))
  as.numeric(sbrier(Surv(y$stop, event), by_group[x$score]))
}

facts <- function(seed) {
  set <- draw(seed)
  x <- set$x
  y <- set$y
  conditional <- fit_ltrcit(x, y)
  grown <- grow_ltrcart(x, y, set$fold)
  pruned <- prune_ltrcart(grown)
  curve <- survfit(Surv(start, stop, event) ~ 1, y, timefix = FALSE, conf.type = "log-log")
  at <- head(which(curve$n.event > 0), 25)
  risk <- round(x$dose + x$score, 1)
  pairs <- function(weight) {
    concordancefit(Surv(y$start, y$stop, y$event), risk, weights = weight, reverse = TRUE,
                   timefix = FALSE)$concordance
  }
  c(set, list(
    ltrcit = unname(predict(conditional, type = "node")),
    ltrcit_kaplan_meier = unname(predict(fit_ltrcit(x, y, TRUE), type = "node")),
    root_p = min(root_p_values(conditional)),
    ltrcart = unname(pruned$where),
    ltrcart_1se = unname(prune_ltrcart(grown, 1)$where),
    ltrcart_unpruned = unname(grown$where),
    ltrcart_rate = unname(predict(pruned))[1:10],
    cptable = unname(grown$cptable),
    kaplan_meier = list(time = curve$time[at], survival = curve$surv[at], lower = curve$lower[at],
                        upper = curve$upper[at]),
    cox = cox_facts(x, y),
    cox_weighted = cox_facts(x, y, set$weight),
    ibs_censored = brier_facts(x, y, y$event),
    ibs_uncensored = brier_facts(x, y, rep(1, nrow(y))),
    risk = risk,
    concordance = pairs(rep(1, nrow(y))),
    concordance_weighted = pairs(set$weight)
  ))
}

bmt_schoenfeld <- function() {
  data(bmt, package = "KMsurv", envir = environment())
  bmt$id <- seq_len(nrow(bmt))
  rows <- tmerge(bmt[c("id", "z8", "group")], bmt, id = id, status = event(t2, d3),
                 acute = tdc(ta), chronic = tdc(tc), platelet = tdc(tp))
  fit <- coxph(Surv(tstart, tstop, status) ~ acute + chronic + platelet + z8 + factor(group), rows)
  unname(cox.zph(fit)$table)
}

root_p_values <- function(tree) info_node(node_party(tree))$criterion["p.value", ]

n_sets <- if (length(arguments) > 1) as.integer(arguments[2]) else 48
packages <- c("survival", "partykit", "rpart", "ipred")
result <- list(versions = lapply(setNames(nm = packages), function(p) format(packageVersion(p))),
               bmt_schoenfeld = bmt_schoenfeld(),
               sets = lapply(seq_len(n_sets), facts))
out <- gzfile(arguments[1], "w")
writeLines(jsonlite::toJSON(result, digits = I(17), auto_unbox = TRUE, dataframe = "columns", na = "null"), out)
close(out)
