# Rscript peers.R PACKAGE MODEL CURVES.csv
# Prints the package's version, the loop's wall and CPU seconds, then each curve's Poisson deviance.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
model <- arguments[2]
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 0)
rows <- subset(read.csv(arguments[3]), exposure > 0)
curves <- split(rows, rows$curve)
laws <- c("heligman-pollard" = "HP", carriere = "carriere1")

poisson_deviance <- function(d, rates) {
  expected <- d$exposure * as.numeric(rates)
  2 * sum(ifelse(d$deaths > 0, d$deaths * log(d$deaths / expected), 0) - d$deaths + expected)
}

fit_one <- switch(package,
  MortalityLaws = function(d) {
    law <- if (model %in% names(laws)) laws[[model]] else model
    # Its Heligman-Pollard law is one of q, so it gets the number at risk.
    size <- if (law == "HP") d$exposure + d$deaths / 2 else d$exposure
    fit <- MortalityLaw(x = d$age, Dx = d$deaths, Ex = size, law = law, opt.method = "poissonL")
    poisson_deviance(d, if (law == "HP") -log1p(-fitted(fit)) else fitted(fit))
  },
  mgcv = function(d) {
    formula <- deaths ~ s(age, bs = "ps", k = 25) + offset(log(exposure))
    deviance(gam(formula, family = quasipoisson, data = d))
  },
  GeDS = function(d) {
    GGeDS(deaths ~ f(age) + offset(log(exposure)), data = d, family = quasipoisson())$dev.quadratic
  }
)

deviance_of <- function(d) tryCatch(fit_one(d)[[1]], error = function(e) NaN)
quietly <- function(work) suppressMessages(suppressWarnings(work))
invisible(quietly(deviance_of(curves[[1]])))
spent <- system.time(deviances <- quietly(vapply(curves, deviance_of, 0)))
deviances[is.na(deviances)] <- Inf
cat("\n", format(packageVersion(package)), spent[["elapsed"]], sum(spent[1:2]), deviances, "\n")
