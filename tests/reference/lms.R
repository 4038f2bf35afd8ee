# Makes the gamlss numbers in tests/test_lms.py and tests/test_distribution_fit.py. Run from the repository's root.
suppressMessages({library(gamlss); library(splines)})
options(digits = 10)
control <- gamlss.control(trace = FALSE, n.cyc = 500, c.crit = 1e-8)
abdom <- read.csv("tests/data/abdom.csv")
for (family in c("BCCGo", "BCTo", "BCPEo")) {
  m <- gamlss(y ~ bs(x, df = 5), sigma.formula = ~x, family = family, data = abdom, control = control)
  cat(family, "llf", logLik(m), "aic", AIC(m), "mu", fitted(m)[1], "nu", fitted(m, "nu")[1], "\n")
  cat("  z", resid(m)[1:3], "\n")
}
bmi <- read.csv("tests/data/bmi.csv")
for (family in c("BCCGo", "BCTo", "BCPEo")) {
  m <- gamlss(bmi ~ 1, family = family, data = bmi, control = control)
  cat(family, "llf", logLik(m), sapply(m$parameters, function(p) fitted(m, p)[1]), "\n")
}
