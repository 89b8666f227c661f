# The headings of Fu and Simonoff's Cox tables. `fits` names the cox_tables of applications.yaml.
tables:
  table_2:
    caption: Cox model on the serum free light chain data, with age as the time of delayed entry
    stub: Effect
    fits: {flchain: ""}
  table_3:
    caption: Cox model on the serum free light chain data, with the effect of FLC by sex
    stub: Effect
    fits: {flchain_by_sex: ""}
  table_10:
    caption: Cox model of the BMT data
    stub: Risk factor
    fits: {bmt: ""}
  table_11:
    caption: Cox model of the BMT data, in the disease group AML Low Risk
    stub: Risk factor
    fits: {bmt_low_risk: ""}
  table_12:
    caption: Cox models of the PBC data
    stub: Risk factor
    fits: {pbc: Baseline result, pbcseq: Entire follow-up result}
    terms: {}  # as the data name them
terms:
  sex=M: Sex-Male
  flc: FLC
  creatinine: Creatinine
  sex=M*flc: Male:FLC
  sex=F*flc: Female:FLC
  agvhd: aGVHD
  cgvhd: cGVHD
  platelet: Platelet
  fab: FAB
  group=2: Group-2
  group=3: Group-3
