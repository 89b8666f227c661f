# @package _global_
defaults:
  - /method: [ltrcit, ltrcit_naive, ltrcart, ltrcart_naive]
  - _self_

title: The trees and Cox models on flchain, bmt, pbc and pbcseq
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
