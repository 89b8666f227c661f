# partykit's own log-rank scores ignore delayed entry. Martingale residuals allow for it.
grow <- function(data) {
  covariates <- data[setdiff(names(data), c("start", "stop", "event"))]
  covariates$score <- residuals(coxph(Surv(start, stop, event) ~ 1, data))
  ctree(score ~ ., covariates)
}

# The Kaplan-Meier curve of each new row's leaf.
leaf_curves <- function(tree, data, newdata, times) {
  curves <- sapply(split(data, predict(tree, type = "node")), function(leaf) {
    km <- survfit(Surv(start, stop, event) ~ 1, leaf, se.fit = FALSE)
    c(1, km$surv)[findInterval(times, km$time) + 1]
  }, simplify = FALSE)
  do.call(rbind, curves[as.character(predict(tree, newdata, type = "node"))])
}
