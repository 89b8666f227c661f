# @package _global_
title: The whole study of Fu and Simonoff
experiments:
  - recovery
  - recovery_tv
  - prediction_tree
  - prediction_ph
  - prediction_nonlinear
  - prediction_tv
  - selection_bias
  - pruning_rule
  - applications
