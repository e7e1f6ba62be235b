# Rscript decomposition.R DemoDecomp RATES.csv
# Each two rows are a pair. Prints the package's version, the wall and CPU seconds, and the parts.
arguments <- commandArgs(trailingOnly = TRUE)
if (!suppressMessages(require(DemoDecomp, quietly = TRUE))) quit(status = 0)
rates <- unname(as.matrix(read.csv(arguments[2], header = FALSE)))
expectancy <- function(m) {
  last <- length(m)
  alive <- cumprod(1 - pmin(m[-last] / (1 + m[-last] / 2), 1))
  0.5 + sum(alive) + alive[last - 1] * (1 / m[last] - 0.5)
}
firsts <- seq(1, nrow(rates), by = 2)
spent <- system.time(
  parts <- sapply(firsts, function(row) horiuchi(expectancy, rates[row, ], rates[row + 1, ], 20))
)
cat("\n", format(packageVersion("DemoDecomp")), spent[["elapsed"]], sum(spent[1:2]), parts, "\n")
