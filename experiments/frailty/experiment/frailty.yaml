# @package _global_
defaults:
  - /generator: frailty
  - /method: [ltrcit, bagged, cox]
  - /outcome: [ibs, discordance]
  - _self_

title: Bagged trees under an unobserved frailty
trials: 200
grid:
  variance: [0.25, 1]
  n: [100, 300]
