# The CPU seconds of a Fine-Gray fit with delayed entry: Rscript fine_gray.R FILE
library(survival)
rows <- read.csv(commandArgs(TRUE)[1])
rows$event <- factor(rows$event, c("censored", "a", "b"))
rows$id <- seq_len(nrow(rows))
spent <- system.time({
  long <- finegray(Surv(start, stop, event) ~ ., rows, id = id)
  coxph(Surv(fgstart, fgstop, fgstatus) ~ x1 + x2 + x3 + x4 + x5, long, weights = fgwt, cluster = id)
})
cat(sum(spent[1:2]))
