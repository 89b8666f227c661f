# @package _global_
title: Keogh and others' marginal structural model
aim: >-
  To see whether weights over visits remove time-varying confounding from survival if never
  treated (S0) and if always treated (S1), at times 1 to 5.
trials: 1000
generator:
  _target_: ltrcsim.generators.Design
  n: 5000
  variables: {U: "normal(0, 0.1)"}
  visits:
    every: 1
    variables:
      L: normal(0.8 * previous(L, 0) - previous(A, 0) + 0.1 * visit + U, 1)
      A: bernoulli(expit(-2 + 0.5 * L + previous(A, 0)))
  hazard: max(0, 0.7 - 0.2 * A + 0.05 * L + 0.05 * U)
  end_of_study: 5
  observed: [A, L, visit]
methods:
  weighted:
    _target_: ltrcsim.Steps
    steps:
      - weight: {treatment: "A ~ L + previous(A, 0)", numerator: "A ~ previous(A, 0)"}
      - derive:
          A1: previous(A, 0)
          A2: previous(A1, 0)
          A3: previous(A2, 0)
          A4: previous(A3, 0)
    estimator:
      _target_: ltrcsim.study.methods.R
      packages: [survival, timereg]
      code: |
        by_period <- sapply(0:4, function(k) {
          rows <- data[data$visit == k, ]
          model <- reformulate(c("A", "A1", "A2", "A3", "A4")[0:k + 1], "Surv(stop - start, event)")
          cumulative <- aalen(model, rows, weights = rows$weight, n.sim = 0, robust = 0)$cum
          last <- cumulative[nrow(cumulative), -1]
          c(last[[1]], sum(last))
        })
        survival <- exp(-apply(by_period, 1, cumsum))
        setNames(as.list(survival), paste0(rep(c("S0_", "S1_"), each = 5), 1:5))
estimands:
  S0_1: {estimate: S0_1, truth: {mean: event_time > 1, set: {A: 0}, population: 1000000}}
  S0_2: {estimate: S0_2, truth: {mean: event_time > 2, set: {A: 0}, population: 1000000}}
  S0_3: {estimate: S0_3, truth: {mean: event_time > 3, set: {A: 0}, population: 1000000}}
  S0_4: {estimate: S0_4, truth: {mean: event_time > 4, set: {A: 0}, population: 1000000}}
  S0_5: {estimate: S0_5, truth: {mean: event_time > 5, set: {A: 0}, population: 1000000}}
  S1_1: {estimate: S1_1, truth: {mean: event_time > 1, set: {A: 1}, population: 1000000}}
  S1_2: {estimate: S1_2, truth: {mean: event_time > 2, set: {A: 1}, population: 1000000}}
  S1_3: {estimate: S1_3, truth: {mean: event_time > 3, set: {A: 1}, population: 1000000}}
  S1_4: {estimate: S1_4, truth: {mean: event_time > 4, set: {A: 1}, population: 1000000}}
  S1_5: {estimate: S1_5, truth: {mean: event_time > 5, set: {A: 1}, population: 1000000}}
layout:
  order: 24
published:
  source: Keogh and others
  design: keogh2021
  values: keogh/keogh2021.csv
  trials: 1000
  rounding: 0.001
  judge: {measure: [mean, empirical_se]}
  not_judged: The paper's true values were simulated, and it gives no error for them.
