# @package methods.oracle
_target_: ltrcsim.study.methods.Oracle
