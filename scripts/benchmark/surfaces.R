# Rscript surfaces.R StMoMo MODEL CELLS.csv
# Prints the package's version, the fit's wall and CPU seconds, its deviance, and 1 if it converged.
arguments <- commandArgs(trailingOnly = TRUE)
if (!suppressMessages(require(StMoMo, quietly = TRUE))) quit(status = 0)
cells <- read.csv(arguments[3])
deaths <- unclass(xtabs(deaths ~ age + year, cells))
exposure <- unclass(xtabs(exposure ~ age + year, cells))
model <- switch(arguments[2],
  "lee-carter" = lc(), "renshaw-haberman" = rh(), apc = apc(), m7 = m7("log")
)
set.seed(1)
spent <- system.time(found <- suppressWarnings(fit(
  model, Dxt = deaths, Ext = exposure,
  ages = unique(sort(cells$age)), years = unique(sort(cells$year)), verbose = FALSE
)))
expected <- fitted(found, type = "deaths")
deviance <- 2 * sum(ifelse(deaths > 0, deaths * log(deaths / expected), 0) - deaths + expected)
cat("\n", format(packageVersion("StMoMo")), spent[["elapsed"]], sum(spent[1:2]), sprintf("%.3f", deviance), 1 * found$conv, "\n")
