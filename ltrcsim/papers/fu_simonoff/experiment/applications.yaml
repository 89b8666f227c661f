# @package _global_
defaults:
  - /rules: fu_simonoff
  - /method: [ltrcit, ltrcit_naive, ltrcart, ltrcart_naive]
  - _self_

title: The trees and Cox models on flchain, bmt, pbc and pbcseq
analysis:
  _target_: ltrcsim.papers.fu_simonoff.applications.Applications
  fold_seeds: ${fold_seeds}
  cohorts: ${cohorts}
  cox_tables: ${cox_tables}
fold_seeds: 100  # LTRCART depends on its folds, so it is refitted this often
cohorts:
  flchain: [ltrcit, ltrcit_naive, ltrcart, ltrcart_naive]
  bmt: [ltrcit, ltrcart]
  pbc: [ltrcit, ltrcart]
  pbcseq: [ltrcit, ltrcart]
cox_tables:  # a term is a column, column=level for an indicator, or a product joined by *
  flchain:
    data: flchain
    terms: [sex=M, flc, creatinine]
  flchain_by_sex:
    data: flchain
    terms: [sex=M*flc, sex=F*flc, creatinine]
  bmt:
    data: bmt
    terms: [agvhd, cgvhd, platelet, fab, group=2, group=3]
    schoenfeld: true
  bmt_low_risk:
    data: bmt
    only: group=2
    terms: [agvhd, cgvhd, platelet, fab]
    schoenfeld: true
  pbc:
    data: pbc
    terms: [age, albumin, alk.phos, ascites, ast, bili, chol, edema, hepato, platelet, protime, spiders]
  pbcseq:
    data: pbcseq
    terms: ${..pbc.terms}
layout:
  order: 9
  figures:
    flchain: {time: age in years}
    bmt: {time: days}
    pbc: {time: days}
    pbcseq: {time: days}
published:
  source: Fu and Simonoff
  design: applications
  values: fu_simonoff/cox.csv
  noun: Cox values
  together_with: [recovery, recovery_tv]
claims: fu_simonoff/claims.yaml
