# Times R on the data sets that speed.py wrote: Rscript speed.R PEERS.R FOLDER
# Each line of standard input names a task, and is answered with its mean seconds a data set.
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[1])

read_set <- function(file) {
  rows <- read.csv(file)
  test <- read.csv(sub("train", "test", file))
  set <- list(x = rows[-(1:3)], y = rows[1:3], outcome = Surv(test$stop, test$event))
  tree <- fit_ltrcit(set$x, set$y)
  by_leaf <- lapply(split(set$y, predict(tree, type = "node")), function(leaf) {
    survfit(Surv(start, stop, event) ~ 1, leaf, timefix = FALSE)
  })
  set$tree_curves <- unname(by_leaf[as.character(predict(tree, test, type = "node"))])
  cox <- coxph(Surv(start, stop, event) ~ ., rows, model = TRUE)
  curves <- survfit(cox, test, se.fit = FALSE)
  set$cox_curves <- lapply(seq_len(nrow(test)), function(i) curves[i])
  set
}
sets <- lapply(list.files(arguments[2], "^train", full.names = TRUE), read_set)

tasks <- list(
  ltrcit = function(set) fit_ltrcit(set$x, set$y),
  ltrcart = function(set) prune_ltrcart(grow_ltrcart(set$x, set$y, 10)),
  cox = function(set) fit_cox(set$x, set$y),
  ibs_tree = function(set) sbrier(set$outcome, set$tree_curves),
  ibs_cox = function(set) sbrier(set$outcome, set$cox_curves)
)

input <- file("stdin", "r")
while (length(name <- readLines(input, 1))) {
  began <- Sys.time()
  for (set in sets) tasks[[name]](set)
  cat(as.numeric(Sys.time() - began, units = "secs") / length(sets), "\n")
  flush(stdout())
}
