defaults:
  - _self_
  - experiment: ???
  - cluster: null

trials: 1000          # in each setting
test_n: null          # the new subjects that scores are taken on; null is the design's n
test_entry: true      # whether they enter as the design's subjects do; false starts them at time 0
target_mcse: null     # such as {bias: 0.005}: stop a setting early, once it is that precise
timeout: null         # seconds that one fit may take; a longer one counts as failed
seed: 1
out: results/local    # each experiment gets a folder in here
jobs: null            # worker processes; null uses every core that this process may use
chunk: null           # trials in one task; null chooses
shards: 1
shard: null           # which of the shards to run, from 0
figures: true
estimates: false      # write estimates.csv, with a row for each trial, method and estimand
recheck: true         # recompute a few stored trials before reusing the rest

title: ""
grid: {}              # a setting is one combination of these values
exclude: null         # cells to leave out, such as [{n: 100, censoring: heavy}]
reference: null       # a method; each other one gets its paired differences from it
setting: {}           # filled in with each setting's values, for ${setting.n} and the like
layout:
  table: {}
  boxplots: {}
