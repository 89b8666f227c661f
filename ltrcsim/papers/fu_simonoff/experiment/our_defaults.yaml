# @package _global_
title: ltrcsim's default trees and forests beside Fu and Simonoff's methods
experiments:
  - defaults_recovery
  - defaults_recovery_tv
  - defaults_tree
  - defaults_ph
  - defaults_nonlinear
  - defaults_dynamic
