# @package _global_
title: How far recovery moves when one choice changes
experiments:
  - sensitivity_tree
  - sensitivity_tv
  - sensitivity_tree_censoring
  - sensitivity_tv_censoring
  - sensitivity_tv_x2
