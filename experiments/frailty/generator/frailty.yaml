# @package generator
_target_: frailty_study.Frailty
n: ${setting.n}
variance: ${setting.variance}
truncation: 2
