# @package outcomes
splits_x1: {_target_: ltrcsim.study.outcomes.SplitsFirst, covariate: x1}
splits_x2: {_target_: ltrcsim.study.outcomes.SplitsFirst, covariate: x2}
splits_x3: {_target_: ltrcsim.study.outcomes.SplitsFirst, covariate: x3}
splits_x4: {_target_: ltrcsim.study.outcomes.SplitsFirst, covariate: x4}
splits_x5: {_target_: ltrcsim.study.outcomes.SplitsFirst, covariate: x5}
