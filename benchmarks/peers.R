# Rscript peers.R METHOD spells.csv: prints the seconds, then occupation (and standard errors) at 10, 25 and 40 years.
arguments <- commandArgs(trailingOnly = TRUE)
spells <- read.csv(arguments[2])
states <- as.character(0:3)
times <- c(10, 25, 40)

if (arguments[1] == "etm") {
  suppressMessages(library(etm))
  allowed <- matrix(FALSE, 4, 4)
  allowed[1, 2:4] <- allowed[2, 3:4] <- TRUE
  stays <- data.frame(id = spells$policy, entry = spells$start, exit = spells$stop, from = spells$state, to = spells$target)
  seconds <- system.time(fit <- etm(stays, states, allowed, "-1", s = 0, covariance = FALSE))[["elapsed"]]
  figures <- fit$est[1, , findInterval(times, fit$time)]
} else {
  library(survival)
  spells$event <- factor(spells$target, c(-1, 1:3))
  spells$from <- factor(spells$state, states)
  errors <- arguments[1] == "survfit with errors"
  seconds <- system.time(
    fit <- survfit(Surv(start, stop, event) ~ 1, spells, id = policy, istate = from, se.fit = errors, timefix = FALSE)
  )[["elapsed"]]
  rows <- findInterval(times, fit$time)
  columns <- match(states, fit$states)
  figures <- c(t(fit$pstate[rows, columns]), if (errors) t(fit$std.err[rows, columns]))
}
cat(format(c(seconds, figures), digits = 15), "\n")
