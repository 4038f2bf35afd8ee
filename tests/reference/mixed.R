# Writes tests/data/plots.csv and mixed.json. Run it from the project's root with Rscript.
suppressMessages({library(lmerTest); library(jsonlite)})
set.seed(11)
d <- expand.grid(visit = 1:4, plot = 1:3, farm = 1:14)
d <- d[runif(nrow(d)) > 0.2 & !(d$farm == 14 & d$visit + d$plot > 2), ]
n <- nrow(d)
unit <- (d$farm - 1) * 3 + d$plot
d$x <- round(d$visit + runif(n), 2)
d$organic <- d$farm %% 2
d$soil <- c("clay", "loam", "sand")[d$farm %% 3 + 1]
own <- rnorm(14)[d$farm] + 0.35 * rnorm(14)[d$farm] * d$x
d$y <- round(10 + 0.8 * d$x + d$organic + own + 0.8 * rnorm(42)[unit] + rnorm(n, 0, 0.7), 2)
d$trials <- sample(5:12, n, TRUE)
d$sick <- rbinom(n, d$trials, plogis(-1 + 0.3 * d$x + 0.6 * own))
d$pests <- rnbinom(n, size = 3, mu = d$trials * exp(-1 + 0.2 * d$x + 0.4 * own))
write.csv(d, "tests/data/plots.csv", row.names = FALSE)
sleep <- read.csv("tests/data/sleep.csv")

tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
linear <- function(formula, data, reml) {
  fit <- lmer(formula, data, REML = reml, control = tight)
  table <- coef(summary(fit))
  effects <- ranef(fit, condVar = TRUE)[[length(ranef(fit))]]
  list(llf = logLik(fit)[1], params = table[, 1], bse = table[, 2], df = table[, 3], pvalues = table[, 5],
       variances = as.data.frame(VarCorr(fit), order = "lower.tri")$vcov, effects = as.matrix(effects),
       first_cov = attr(effects, "postVar")[, , 1], fitted = head(fitted(fit)))
}
general <- function(fit) {
  list(llf = logLik(fit)[1], params = fixef(fit), bse = sqrt(diag(as.matrix(vcov(fit)))),
       variances = VarCorr(fit)[[1]][1], effects = as.matrix(ranef(fit)[[1]]))
}
counts <- function(formula, family) {
  general(glmer(formula, d, family, nAGQ = 25, control = glmerControl("bobyqa", tolPwrss = 1e-12)))
}
nested <- y ~ x + organic + (1 | farm:plot) + (x | farm)
write_json(digits = NA, auto_unbox = TRUE, path = "tests/reference/mixed.json", list(
  sleep_reml = linear(Reaction ~ Days + (Days | Subject), sleep, TRUE),
  sleep_ml = linear(Reaction ~ Days + (Days | Subject), sleep, FALSE),
  intercept_reml = linear(y ~ soil + x + (1 | farm), d, TRUE),
  nested_reml = linear(nested, d, TRUE),
  nested_ml = linear(nested, d, FALSE),
  logit = counts(cbind(sick, trials - sick) ~ x + organic + (1 | farm), binomial),
  cloglog = counts(cbind(sick, trials - sick) ~ x + organic + (1 | farm), binomial("cloglog")),
  poisson = counts(pests ~ x + organic + offset(log(trials)) + (1 | farm), poisson)
))
