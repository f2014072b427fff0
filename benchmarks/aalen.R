# Times R's fits of a cohort that benchmarks/peers.py wrote: Rscript aalen.R PEER DATA.csv OUT.txt
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
if (!requireNamespace(c(aareg = "survival", timereg = "timereg", glm = "stats")[[peer]], quietly = TRUE)) quit(status = 3)
diary <- read.csv(arguments[2])
terms <- setdiff(names(diary), c("child", "day", "y"))
formula <- reformulate(terms, quote(Surv(day - 1, day, y)))
library(survival)

fits <- list(
  aareg = function() colSums(aareg(formula, diary, nmin = 1)$coefficient),
  timereg = function() tail(timereg::aalen(formula, diary, id = diary$child, n.sim = 0)$cum, 1)[-1],
  glm = function() {
    x <- cbind(1, as.matrix(diary[terms]))
    days <- lapply(split(seq_len(nrow(x)), diary$day), function(rows) {
      suppressWarnings(glm.fit(x[rows, ], diary$y[rows], family = binomial()))
    })
    -sum(sapply(days, deviance)) / 2
  }
)
times <- replicate(if (peer == "aareg") 1 else 3, system.time(answer <<- fits[[peer]]())[["elapsed"]])
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(median(times), as.numeric(gsub("\\D", "", peak)) / 1024, format(answer, digits = 17), file = arguments[3])
