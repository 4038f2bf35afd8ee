# Rscript tests/reference/smooths.R > tests/reference/smooths.json
# Evenly spaced values give bctid equal intervals, so mgcv's B-splines with a second-derivative penalty are its basis.
suppressMessages(library(mgcv))
set.seed(1)
n <- 240
d <- data.frame(x = seq(0, 1, length.out = n), z = sample(seq(0, 1, length.out = n)), w = round(rnorm(n), 3), g = factor(sample(c("a", "b"), n, TRUE)))
eta <- sin(2 * pi * d$x) + 4 * (d$z - 0.4)^2 + 0.3 * d$w
d$y <- round(eta + (d$g == "b") * d$x^3 + rnorm(n, 0, 0.4), 3)
d$count <- rpois(n, exp(eta))
d$case <- rbinom(n, 1, plogis(2 * eta - 1))
d$time <- signif(rexp(n, exp(eta)), 6)
d$status <- rbinom(n, 1, 0.8)
knots <- list(x = (-3:20) / 17, z = (-3:20) / 17)
knots <- lapply(knots, function(k) k + (k - 0.5) * 1e-12)
rows <- c(1, 60, 120, 180, 240)
report <- function(formula, family = gaussian, events = rep(1, n)) {
  d$events <- events
  m <- gam(formula, data = d, method = "REML", knots = knots, family = family, weights = events)
  p <- predict(m, d[rows, ], se.fit = TRUE)
  list(edf = summary(m)$edf, linear = as.vector(p$fit), se = as.vector(p$se.fit), w = unname(c(coef(m)["w"], sqrt(diag(vcov(m))["w"]))), deviance = deviance(m))
}
both <- ~ s(x, bs = "bs", k = 20) + s(z, bs = "bs", k = 20) + w
cat(jsonlite::toJSON(list(
  data = d, rows = rows - 1,
  ols = report(update(both, y ~ .)),
  by = report(y ~ g + s(x, bs = "bs", k = 20, by = g) + w),
  poisson = report(update(both, count ~ .), family = poisson),
  logit = report(update(both, case ~ .), family = binomial),
  phreg = report(update(both, time ~ .), family = cox.ph, events = d$status)
), digits = 12, dataframe = "columns"), "\n")
