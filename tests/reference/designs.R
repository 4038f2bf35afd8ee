# Writes tests/data/survey.csv and designs.json. Run it from the project's root with Rscript.
suppressMessages({library(survey); library(jsonlite)})
set.seed(4)
d <- data.frame(stratum = rep(1:6, times = c(2, 3, 3, 4, 4, 5) * 12))
d$psu <- unlist(lapply(c(2, 3, 3, 4, 4, 5), function(k) rep(1:k, each = 12)))
n <- nrow(d)
own <- rnorm(21, 0, 0.4)[rep(1:21, each = 12)] + 0.3 * d$stratum
d$size <- c(10, 8, 30, 12, 9, 40)[d$stratum]
d$w <- round(runif(n, 1, 4) * d$size, 1)
d$x <- round(rlnorm(n, 1, 0.6), 2)
d$z <- round(rnorm(n) + own, 2)
d$y <- round(3 * sqrt(d$x) + d$z + own + rnorm(n), 2)
d$ill <- rbinom(n, 1, plogis(-2 + 0.3 * d$x + 0.5 * own))
d$time <- round(rexp(n, exp(0.2 * d$x + 0.3 * own)), 4) + 0.001
d$died <- rbinom(n, 1, 0.8)
d$old <- runif(n) < 0.6 & !(d$psu == 2 & d$stratum > 3)
write.csv(d, "tests/data/survey.csv", row.names = FALSE)

plain <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
finite <- svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~size, data = d, nest = TRUE)
tight <- glm.control(1e-14, 100)
numbers <- function(fit) list(params = coef(fit), bse = SE(fit))
each <- function(design) list(
  ols = numbers(svyglm(y ~ x + z, design)),
  logit = numbers(svyglm(ill ~ x + z, design, family = quasibinomial(), control = tight)),
  probit = numbers(svyglm(ill ~ x + z, design, family = quasibinomial("probit"), control = tight)),
  phreg = numbers(svycoxph(Surv(time, died) ~ x + z, design, method = "breslow"))
)
write_json(list(plain = each(plain), finite = each(finite), domain = each(subset(finite, old))),
           "tests/reference/designs.json", digits = NA)
