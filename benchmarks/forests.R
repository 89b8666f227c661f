# Times partykit's cforest on the rows that forests.py wrote: Rscript forests.R PEERS.R ROWS.csv
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])
rows <- read.csv(arguments[2])
n <- nrow(rows)
bags <- replicate(100, 1L * (seq_len(n) %in% sample(n, ceiling(0.632 * n))))
size <- ceiling(sqrt(n))
spent <- system.time(fit_ltrcit_forest(rows[-(1:3)], rows[1:3], bags, 5, minsplit = size, minbucket = size))
cat(spent[["elapsed"]])
