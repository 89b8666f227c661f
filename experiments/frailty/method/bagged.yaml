# @package methods.bagged
_target_: frailty_study.BaggedTrees
trees: 10
