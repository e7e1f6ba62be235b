# Rscript regression.R flexsurv LIVES.csv
# Prints the package's version, the fit's wall and CPU seconds, and its log-likelihood.
arguments <- commandArgs(trailingOnly = TRUE)
if (!suppressMessages(require(flexsurv, quietly = TRUE))) quit(status = 0)
lives <- read.csv(arguments[2])
formula <- reformulate(names(lives)[-(1:2)], "Surv(exit, died)")
spent <- system.time(fit <- flexsurvreg(formula, data = lives, dist = "weibull"))
cat("\n", format(packageVersion("flexsurv")), spent[["elapsed"]], sum(spent[1:2]), sprintf("%.3f", fit$loglik), "\n")
