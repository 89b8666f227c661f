# @package outcomes.discordance
_target_: frailty_study.Discordance
