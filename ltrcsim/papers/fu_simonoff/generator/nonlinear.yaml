# @package _global_
defaults:
  - linear
  - _self_

generator:
  event_times:
    form: nonlinear
