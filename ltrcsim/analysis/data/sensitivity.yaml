# `methods` maps what the authors ran, in a design's baseline, to the changed method.
# `experiments` holds the changed results by design.
baselines: &baselines {left-truncated: sensitivity_tree, time-varying: sensitivity_tv}
choices:
  - {choice: Kaplan-Meier scores, methods: {ltrcit: ltrcit_km}, experiments: *baselines}
  - {choice: adjust_for=testable, methods: {ltrcit: ltrcit_testable}, experiments: *baselines}
  - {choice: step exposures, methods: {ltrcart: ltrcart_step}, experiments: *baselines}
  - {choice: 1-SE rule, methods: {ltrcart: ltrcart_1se}, experiments: *baselines}
  - choice: calibrated censoring
    methods: {ltrcit: ltrcit, ltrcart: ltrcart}
    experiments: {left-truncated: sensitivity_tree_censoring, time-varying: sensitivity_tv_censoring}
  - choice: X2 from U(0, 10)
    methods: {ltrcit: ltrcit, ltrcart: ltrcart}
    experiments: {time-varying: sensitivity_tv_x2}
