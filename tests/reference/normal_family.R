# Writes normal_family.json. Run it from this folder.
suppressMessages({library(car); library(EnvStats); library(nlme); library(survival)})
set.seed(14)
n <- 80
d <- data.frame(x = round(runif(n, 0, 2), 3), g = sample(c("a", "b", "c"), n, TRUE))
d$real <- round(sinh(d$x - 1 + rnorm(n, 0, 0.6)) + exp(rnorm(n, 0, 0.5)) - 1, 3)
d$y <- round(3 + 2 * d$x + rnorm(n) * exp(0.5 * d$x - 0.5 * (d$g == "b")), 3)
d$conc <- round(rlnorm(n, 1, 0.8), 2)

power <- powerTransform(real ~ x + g, d, family = "yjPower")
spread <- gls(y ~ x, d, weights = varComb(varExp(form = ~x), varIdent(form = ~ 1 | g)), method = "ML")
tobit <- survreg(Surv(pmax(y, 4), y > 4, type = "left") ~ x + strata(g), d, dist = "gaussian")
few <- d$conc[1:15]
upper <- function(found) unname(found$interval$limits[2])
line <- lm(y ~ x, d)
at <- predict(line, data.frame(x = 6), se.fit = TRUE)
size <- (at$residual.scale / at$se.fit)^2
joint <- function(k) predIntNormK(n = 5, df = 4, k = k, method = "exact", pi.type = "upper")

jsonlite::write_json(list(
  data = d,
  yj = list(lmbda = unname(power$lambda), se = sqrt(power$invHess[1]), deviance = testTransform(power, 1)$LRT),
  gls = list(llf = c(logLik(spread)), coef = unname(coef(spread)), slope = unname(coef(spread$modelStruct$varStruct)[1])),
  tobit = list(llf = tobit$loglik[2], coef = unname(coef(tobit)), sigma = unname(tobit$scale), se = unname(sqrt(diag(vcov(tobit))))),
  normal = list(
    mean = upper(enorm(few, ci = TRUE, ci.type = "upper", conf.level = 0.9)),
    tolerance = upper(tolIntNorm(few, coverage = 0.99, ti.type = "upper", conf.level = 0.9)),
    prediction = sapply(c(1, 3, 20), function(k) upper(predIntNorm(few, k = k, method = "exact", pi.type = "upper")))
  ),
  lognormal = list(
    land = upper(elnormAlt(few, ci = TRUE, ci.type = "upper", ci.method = "land")),
    tolerance = upper(tolIntLnorm(few, ti.type = "upper")),
    prediction = upper(predIntLnorm(few, k = 5, method = "exact", pi.type = "upper"))
  ),
  five = mean(few[1:5]) + sd(few[1:5]) * sapply(c(2, 10), joint),
  regression = unname(at$fit + at$se.fit * qt(0.95, at$df, qnorm(0.95) * sqrt(size)))
), "normal_family.json", digits = NA, auto_unbox = TRUE, dataframe = "columns")
