# Cox's model for a file: Rscript fit_file.R FILE
library(survival)
print(summary(coxph(Surv(start, stop, event) ~ ., read.csv(commandArgs(TRUE)[1]))))
