# Writes box_cox_models.json: brute-force profiles over lm and survreg. Run from the repository's root.
suppressMessages({library(survival); library(sandwich)})
read <- function(name) read.csv(Filter(file.exists, paste0(c("tests/data/", "notebooks/data/", "bctid/datasets/"), name, ".csv")))
bc <- function(y, l) if (l == 0) log(y) else (y^l - 1) / l
out <- list()
se <- function(v) sqrt(diag(v))

# `fit` takes lambda, and gives a model with its full log-likelihood in $llf.
record <- function(name, fit, at = NULL, groups = NULL) {
  found <- list()
  if (is.null(at)) {
    llf <- function(l) fit(l)$llf
    at <- optimize(llf, c(-2, 2), maximum = TRUE, tol = 1e-10)$maximum
    limit <- function(end) uniroot(function(l) llf(l) - llf(at) + qchisq(0.95, 1) / 2, sort(c(at, end)), tol = 1e-10)$root
    found <- list(lmbda = at, interval = c(limit(at - 1.5), limit(at + 1.5)),
                  lmbda_se = 1e-3 / sqrt(2 * llf(at) - llf(at - 1e-3) - llf(at + 1e-3)),
                  deviance = 2 * (llf(at) - sapply(c(-1, 0, 0.5, 1), llf)))
  }
  m <- fit(at); k <- seq_along(coef(m))
  found <- c(found, list(llf = m$llf, params = coef(m), bse = se(vcov(m))[k]))
  if (inherits(m, "survreg")) {
    found <- c(found, list(sigma = m$scale, sigma_se = m$scale * se(vcov(m))[-k]))
    if (!is.null(groups)) found <- c(found, list(HC0 = se(sandwich(m))[k], cluster = se(vcovCL(m, groups, "HC1"))[k]))
  } else if (!is.null(groups)) {
    found <- c(found, list(HC1 = se(vcovHC(m, "HC1")), HC3 = se(vcovHC(m, "HC3")), cluster = se(vcovCL(m, groups))))
  }
  if (!is.null(m$power)) found$power <- m$power
  out[[name]] <<- found
}
linear <- function(y, X, w = rep(1, length(y))) function(l) {
  m <- lm(bc(y, l) ~ 0 + X, weights = w)
  m$llf <- as.numeric(logLik(m)) + (l - 1) * sum(log(y))
  m
}
# An NA is an open end. Without `power` the response is not transformed.
censored <- function(lo, hi, X, power = TRUE) function(l) {
  f <- if (power) function(y) bc(y, l) else identity
  m <- survreg(Surv(f(lo), f(hi), type = "interval2") ~ 0 + X, dist = "gaussian", model = TRUE,
               control = survreg.control(rel.tolerance = 1e-13, maxiter = 200))
  m$llf <- m$loglik[2] + if (power) (l - 1) * sum(log(lo[which(lo == hi)])) else 0
  m
}
with_power <- function(model, range) function(l) {
  p <- optimize(function(p) model(p)(l)$llf, range, maximum = TRUE, tol = 1e-9)$maximum
  m <- model(p)(l); m$power <- p
  m
}

d <- read("poisons"); record("poisons", linear(d$time, model.matrix(~ factor(poison) + treat, d)))
d <- read("wool"); record("wool", linear(d$cycles, model.matrix(~ len + amp + load, d)))
d <- read("quine"); record("quine", linear(d$Days + 1, model.matrix(~ Eth * Sex * Age * Lrn, d)[, !is.na(coef(lm(Days ~ Eth * Sex * Age * Lrn, d)))]))
d <- read("trees"); X <- model.matrix(~ Girth + Height, d); g <- (0:30) %% 8
record("trees", linear(d$Volume, X))
record("weights", linear(d$Volume, X, 1 / d$Girth))
record("no intercept", linear(d$Volume, X[, -1]))
record("fixed", linear(d$Volume, X), 0.5, g)
record("fixed weights", linear(d$Volume, X, 1 / d$Girth), 0, g)
record("joint", with_power(function(p) linear(d$Volume, cbind(1, d$Height, d$Girth^p)), c(-3, 4)))

lo <- ifelse(d$Volume < 16, NA, pmin(d$Volume, 55)); hi <- ifelse(d$Volume > 55, NA, pmax(d$Volume, 16))
record("both sides", censored(lo, hi, X))
record("both sides, no intercept", censored(lo, hi, X[, -1]))
record("both sides, fixed", censored(lo, hi, X), 0.5, g)
record("tobit", censored(lo - 30, hi - 30, X, FALSE), 1, g)
record("tobit with a power", with_power(function(p) censored(lo, hi, cbind(1, d$Height, d$Girth^p), FALSE), c(0.5, 5)), 1)
d <- read("manganese"); record("manganese", censored(ifelse(d$nd, NA, d$ppb), d$ppb, model.matrix(~ well, d)))
d <- read("wage_bands"); X <- model.matrix(~ sex + education, d)
record("bands", censored(ifelse(d$lo > 0, d$lo, NA), d$hi, X))
record("plain bands", censored(d$lo, d$hi, X, FALSE), 1)
d <- read("gbsg"); hi <- ifelse(d$status == 1, d$rfstime, NA)
record("gbsg", with_power(function(p) censored(d$rfstime, hi, cbind(1, d$hormon, d$nodes^p)), c(-1, 1.5)))

numbers <- function(v) sprintf(if (length(v) > 1) "[%s]" else "%s", paste(sprintf("%.10g", v), collapse = ", "))
entry <- function(found) paste0("{", paste0('"', names(found), '": ', sapply(found, numbers), collapse = ", "), "}")
writeLines(c("{", paste0('"', names(out), '": ', sapply(out, entry), collapse = ",\n"), "}"), "tests/reference/box_cox_models.json")
