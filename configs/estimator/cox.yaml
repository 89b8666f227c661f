_target_: ltrcsim.CoxPH
