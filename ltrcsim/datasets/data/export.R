# Exports the columns that are used, unchanged. Run it in this folder: Rscript export.R
library(survival)
data(bmt, package = "KMsurv")

liver <- c("age", "albumin", "alk.phos", "ascites", "ast", "bili", "chol", "edema", "hepato",
           "platelet", "protime", "spiders")
export <- function(frame, name) write.csv(frame, paste0(name, ".csv"), row.names = FALSE, na = "", quote = FALSE)

export(flchain[c("age", "futime", "death", "sex", "flc.grp", "creatinine")], "flchain")
export(bmt[c("t2", "d3", "ta", "da", "tc", "dc", "tp", "dp", "z8", "group")], "bmt")
export(pbc[c("id", "time", "status", "trt", liver)], "pbc")
export(pbcseq[c("id", "day", "futime", "status", liver)], "pbcseq")
export(mgus2[c("id", "age", "sex", "hgb", "creat", "mspike", "ptime", "pstat", "futime", "death")], "mgus2")
