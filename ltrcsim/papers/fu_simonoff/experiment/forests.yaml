# @package _global_
title: Forests on Fu and Simonoff's prediction designs, against the true curves
experiments:
  - forests_tree
  - forests_ph
  - forests_nonlinear
