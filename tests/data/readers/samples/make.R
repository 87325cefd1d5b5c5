# Writes the samples that need the packages haven, data.table and bit64. Run it in this folder: Rscript make.R
library(haven)

survey <- tibble::tibble(
  town = rep(c("Bern", "Z\u00fcrich"), each = 3),
  arm = labelled(rep(c(1, 2), each = 3), c(control = 1, treated = 2)),
  sex = labelled(rep(c("f", "m"), each = 3), c(female = "f", male = "m")),
  month = rep(as.Date(c("2001-11-01", "2001-12-01", "2002-01-01")), 2),
  answer = labelled_spss(c(1, 2, 9, -1, 2, 1), c(yes = 1, no = 2, refused = 9), na_values = 9, na_range = c(-5, -1))
)
write_sav(survey, "survey.sav")
write_sav(survey, "survey.zsav", compress = "zsav")
saveRDS(read_sav("survey.sav", user_na = TRUE), "survey.rds")

# SAS has special missing values, and keeps labels in a catalogue, which catalogue.c writes.
sas <- zap_labels(survey)
sas$answer <- c(1, 2, tagged_na("A"), NA, 2, 1)
attr(sas$arm, "format.sas") <- "ARM"
write_sas(sas, "survey.sas7bdat")
write_xpt(sas, "survey.xpt", version = 5)

saveRDS(data.table::data.table(id = bit64::as.integer64(c("9007199254740992", "9007199254740993")), t = 1, y = 5:6), "ids.rds")
