# The files of tests/io/reading/test_r.py. Run from the project's root.
folder <- "tests/reference/r_files"
diary <- data.frame(
  id = c("007", "NA", NA),
  n = c(1L, NA, 3L),
  kg = c(8.5, NA, NaN),
  ill = c(TRUE, NA, FALSE),
  arm = factor(c("placebo", "drug", NA), levels = c("placebo", "unused", "drug")),
  grade = ordered(c(6, 3, 3)),
  day = as.Date(c("2021-03-01", NA, "1969-12-31")),
  seen = as.POSIXct(c("2021-03-01 08:10", "2021-05-01 08:10", NA), tz = "Australia/Sydney"),
  stay = as.difftime(c(31, NA, 1), units = "hours"),
  place = c("S\u00e3o", iconv("Jos\u00e9", "UTF-8", "latin1"), "")
)
saveRDS(diary, file.path(folder, "diary.rds"))
saveRDS(diary, file.path(folder, "version2.rds"), version = 2, compress = FALSE)
note <- "no table"
save(diary, note, file = file.path(folder, "one.rda"), compress = "xz")

odd <- data.frame(visit = 1:2, row.names = c("ann", "bob"))
odd$outcome <- survival::Surv(c(5, 7), c(1, 0))
odd$water <- structure(c(2, 1), labels = c(well = 1, tap = 2), class = c("haven_labelled", "double"))
odd$same <- I(c(0.5, 1))
odd$nested <- list(1:2, "a")
class(odd) <- c("tbl_df", "tbl", "data.frame")
save(diary, odd, file = file.path(folder, "two.RData"), compress = "bzip2")
saveRDS(lm(kg ~ 1, diary)$coefficients, file.path(folder, "vector.rds"))
