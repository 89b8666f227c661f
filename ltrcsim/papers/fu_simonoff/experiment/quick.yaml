# @package _global_
title: A small run of every experiment
experiments:
  - paper
  - sensitivity
out: results/local/quick
overrides:  # for each experiment that has the key
  - trials=20
  - fold_seeds=3
  - grid.n=[300]
  - grid.truncation=[2]
  - grid.censoring=[light]
  - grid.switches=[3]
