# @package methods.lifelines_cox
_target_: lifelines_plug_in.LifelinesCox
penalizer: 0.0
