method:
  ltrcit_paper: LTRCIT as published
  ltrcart_paper: LTRCART as published
  ltrcit_km: LTRCIT KM
  ltrcit_testable: LTRCIT testable
  ltrcart_step: LTRCART step
  ltrcart_1se: LTRCART 1-SE
outcome:
  ibs_conditional: conditional IBS
  uses_x1: X1
  uses_x2: X2
  splits_x1: X1
  splits_x2: X2
  splits_x3: X3
  splits_x4: X4
  splits_x5: X5
distribution:
  exponential: Exponential
  weibull: Weibull
  weibull_i: Weibull-I
  weibull_d: Weibull-D
  gompertz: Gompertz
  lognormal: Lognormal
  bathtub: Bathtub
