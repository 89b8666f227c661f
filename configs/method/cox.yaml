# @package methods.cox
defaults:
  - /estimator/cox@_here_
