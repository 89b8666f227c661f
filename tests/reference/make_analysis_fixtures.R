# R's competing risks, formulas, tests and restricted means on the shipped cohorts.
# From the repository: Rscript tests/reference/make_analysis_fixtures.R tests/reference/r_analyses.json.gz
suppressPackageStartupMessages({library(survival); library(splines); library(cmprsk)})

m <- read.csv("ltrcsim/datasets/data/mgus2.csv")
m <- m[m$age >= 60 & complete.cases(m), ]
m$cause <- factor(ifelse(m$pstat == 1, 1, 2 * m$death), 0:2, c("alive", "progression", "death"))
m$start <- 12 * m$age
m$stop <- m$start + m$ptime
m$weight <- 0.5 + m$id %% 7 / 4
m$one <- 1
m$family <- m$id %/% 3
m$untied <- m$ptime + m$id / 1e4
m$died <- m$cause != "alive"
times <- 12 * c(70, 80, 90)
m$level <- cut(m$hgb, c(0, 12, 14, 99), c("a", "b", "c"))
new <- m[1:3, ]

by_weight <- function(w) {
  m$w <- w
  aj <- survfit(Surv(start, stop, cause) ~ sex, m, id = id, weights = w)
  at <- summary(aj, times)
  cox <- coxph(Surv(start, stop, cause) ~ sex + mspike, m, id = id, weights = w)
  stopifnot(cox$method == "efron")
  curves <- survfit(cox, new, start.time = 12 * 65 + 0.5, ctype = 1)
  usual <- survfit(cox, new, start.time = 12 * 65 + 0.5)
  long <- finegray(Surv(start, stop, cause) ~ ., m[c("start", "stop", "cause", "sex", "mspike", "hgb", "id", "w")],
                   id = id, weights = w)
  gray <- coxph(Surv(fgstart, fgstop, fgstatus) ~ sex + mspike + hgb, long, weights = fgwt, cluster = id)
  km <- survfit(Surv(start, stop, died) ~ sex, m, id = id, weights = w, robust = any(w != 1), conf.type = "log-log")
  list(incidence = at$pstate[, 2:3], incidence_se = at$std.err[, 2:3],
       cox = unname(coef(cox)), cox_incidence = curves$pstate[findInterval(times, curves$time), , 2:3],
       usual_cox_incidence = usual$pstate[findInterval(times, usual$time), , 2:3],
       fine_gray = unname(coef(gray)), fine_gray_se = unname(sqrt(diag(vcov(gray)))),
       fine_gray_incidence = unname(1 - summary(survfit(gray, new), times)$surv),
       km = summary(km, times)[c("surv", "std.err", "lower", "upper")],
       time_lost = unname(summary(aj, rmean = 12 * 85)$table[3:4, "rmean"]))
}

in_strata <- finegray(Surv(ptime, cause) ~ mspike + id + strata(sex) + sex, m)
formula_fit <- function(formula) {
  fit <- coxph(update(Surv(start, stop, died) ~ 1, formula), m)
  # R gives no curves for an interaction without its main effects.
  curves <- tryCatch(lapply(1:3, function(k) summary(survfit(fit, new[k, ]), times)$surv), error = function(e) list())
  list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), log_likelihood = fit$loglik[2],
       survival = curves, trend = unname(cox.zph(fit)$table[, "chisq"]))
}
score_test <- function(...) unname(coxph(..., data = m, iter.max = 0)$score)
means <- summary(survfit(Surv(ptime, died) ~ sex, m), rmean = 120)$table
clustered <- coxph(Surv(start, stop, died) ~ sex, m, weights = weight, cluster = family, ties = "breslow", iter.max = 0)

results <- list(
  plain = by_weight(m$one), weighted = by_weight(m$weight),
  crr = unname(crr(m$untied, as.integer(m$cause) - 1, cbind(m$sex == "M", m$mspike, m$hgb), gtol = 1e-12, maxiter = 50)$coef),
  fine_gray_in_strata = unname(coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ mspike + strata(sex), in_strata, weights = fgwt))),
  formulas = list(
    formula_fit(~ sex * hgb + bs(mspike, df = 4) + strata(level)),
    formula_fit(~ level * sex + log(creat) + I((hgb - 13)^2)),
    formula_fit(~ mspike + level:hgb + strata(sex)),
    formula_fit(~ ns(hgb, df = 3) + sex)),
  log_rank = c(survdiff(Surv(ptime, died) ~ sex, m)$chisq, survdiff(Surv(ptime, died) ~ level, m)$chisq,
               survdiff(Surv(ptime, died) ~ level + strata(sex), m, rho = 1)$chisq),
  delayed_log_rank = score_test(Surv(start + id / 1e5, stop + id / 1e4, died) ~ level),
  robust_log_rank = c(clustered$rscore),
  restricted_means = unname(means[, c("rmean", "se(rmean)")]),
  medians = unname(summary(survfit(Surv(ptime, died) ~ sex, m, conf.type = "log-log"))$table[, 7:9]))

out <- gzfile(commandArgs(trailingOnly = TRUE)[1], "w")
writeLines(jsonlite::toJSON(results, digits = I(17), auto_unbox = TRUE), out)
close(out)
