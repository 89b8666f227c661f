# R's robust errors, tests and intervals on random data: Rscript make_inference_fixtures.R OUT.json.gz
suppressPackageStartupMessages(library(survival))

facts <- function(seed) {
  set.seed(seed)
  n <- 80
  pieces <- sample(if (seed %% 2) 1:4 else 1:1, n, TRUE)
  id <- rep(seq_len(n), pieces)
  x <- data.frame(dose = round(rnorm(length(id)), 3), site = sample(letters[1:3], n, TRUE)[id])
  lasts <- ceiling(8 * rexp(length(id), exp(0.5 * x$dose))) / 8
  stop <- sample(0:2, n, TRUE)[id] / 8 + ave(lasts, id, FUN = cumsum)
  y <- data.frame(start = stop - lasts, stop, event = rbinom(length(id), 1, 0.7))
  weight <- round(runif(n, 0.2, 3), 2)[id]
  outcome <- Surv(y$start, y$stop, y$event)
  robust <- coxph(outcome ~ dose + site, x, weights = weight, cluster = id, robust = TRUE, eps = 1e-11)
  plain <- coxph(outcome ~ dose + site, x, eps = 1e-11)
  lasted <- Surv(lasts, y$event)
  weibull <- survreg(lasted ~ dose + site, x, weights = weight, control = list(rel.tolerance = 1e-12))
  curve <- quantile(survfit(outcome ~ 1, conf.type = "log-log"), 0.5)
  list(x = x, y = y, id = id, weight = weight, robust_covariance = unname(vcov(robust)),
       wald = unname(robust$wald.test), likelihood_ratio = 2 * diff(plain$loglik),
       intervals = unname(exp(confint(plain))), trend = unname(cox.zph(plain)$table),
       weibull = list(coef = unname(-coef(weibull)[-1] / weibull$scale), shape = 1 / weibull$scale,
                      log_likelihood = weibull$loglik[2]),
       median = unname(unlist(curve)))
}

out <- gzfile(commandArgs(trailingOnly = TRUE)[1], "w")
writeLines(jsonlite::toJSON(lapply(1:6, facts), digits = I(17), auto_unbox = TRUE, dataframe = "columns"), out)
close(out)
