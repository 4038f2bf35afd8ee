# Writes survival.json. Run from the repository's root: Rscript tests/reference/survival.R
library(survival)
library(flexsurv)

d <- read.csv("notebooks/data/gbsg.csv")
i <- seq_len(nrow(d)) - 1
d$months <- ceiling(d$rfstime / 30)
d$entry <- (i %% 5) * (d$months %/% 6)
d$w <- 0.5 + (i %% 7) / 4
d$centre <- i %% 40
d$shift <- d$age / 100
new <- data.frame(nodes = c(1, 12), hormon = c(0, 1), meno = c(0, 1), shift = c(0.4, 0.6))
some <- seq(1, nrow(d), 45)
out <- list()
record <- function(name, fit, ...) {
  values <- list(params = coef(fit), bse = sqrt(diag(vcov(fit))), llf = as.numeric(logLik(fit)), ...)
  for (key in names(values)) out[[paste(name, key)]] <<- as.numeric(values[[key]])
}

for (ties in c("breslow", "efron")) {
  cox <- function(formula, ...) eval(substitute(coxph(formula, d, ties = ties, eps = 1e-11, ...)))
  full <- Surv(entry, months, status) ~ nodes + hormon + strata(meno) + offset(shift)
  fits <- list(
    plain = cox(Surv(months, status) ~ nodes + hormon),
    full = cox(full),
    weighted = cox(full, weights = w, cluster = i),
    clustered = cox(full, cluster = centre),
    small_strata = cox(Surv(months, status) ~ nodes + hormon + strata(centre))
  )
  for (name in names(fits)) record(paste(ties, name), fits[[name]])
  for (name in c("plain", "full")) {
    fit <- fits[[name]]
    curves <- summary(survfit(fit, new, conf.type = "log-log"), times = c(12, 36, 60))
    record(paste(ties, name), fit,
      martingale = resid(fit)[some], deviance = resid(fit, "deviance")[some], score = resid(fit, "score")[some, ],
      schoenfeld_squares = colSums(resid(fit, "schoenfeld")^2),
      survival = curves$surv, survival_se = curves$std.err, lower = curves$lower
    )
  }
  base <- basehaz(fits$plain, centered = FALSE)
  out[[paste(ties, "plain baseline")]] <- base$hazard[match(c(12, 36, 60), base$time)]
}

for (dist in c("weibull", "exponential", "lognormal", "loglogistic")) {
  control <- survreg.control(rel.tolerance = 1e-13)
  fit <- survreg(Surv(months, status) ~ nodes + hormon, d, dist = dist, control = control)
  quantile <- predict(fit, new, type = "quantile", p = 0.25, se.fit = TRUE)
  record(dist, fit, sigma = fit$scale, quartile = quantile$fit, quartile_se = quantile$se.fit)
  record(paste(dist, "weighted"), update(fit, weights = w, robust = TRUE))
}

loglik <- function(dist, p) {
  family <- flexsurv.dists[[dist]]
  name <- if (dist == "lognormal") "lnorm" else dist
  k <- length(family$pars)
  values <- as.list(p[1:k])
  values[[family$location]] <- values[[family$location]] + p[k + 1] * d$nodes + p[k + 2] * d$hormon
  values <- Map(function(f, v) f(v), setNames(family$inv.transforms, family$pars), values)
  tail <- function(t) do.call(paste0("p", name), c(list(t, lower.tail = FALSE, log.p = TRUE), values))
  density <- do.call(paste0("d", name), c(list(d$months, log = TRUE), values))
  sum(ifelse(d$status == 1, density, tail(d$months)) - tail(d$entry))
}
for (dist in c("weibull", "lognormal", "llogis", "gompertz", "gengamma")) {
  fit <- flexsurvreg(Surv(entry, months, status) ~ nodes + hormon, data = d, dist = dist,
    control = list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-6, 4 + (dist == "gengamma"))))
  # Errors from a Hessian whose steps are long enough to escape rounding.
  fit$cov <- solve(-numDeriv::hessian(function(p) loglik(dist, p), coef(fit), method.args = list(eps = 0.01, d = 0.01)))
  at <- function(kind, ...) summary(fit, newdata = new[1:2], type = kind, ci = FALSE, tidy = TRUE, ...)$est
  record(paste("flexsurv", dist), fit,
    survival = at("survival", t = 30), hazard = at("hazard", t = 30), quartile = at("quantile", quantiles = 0.25)
  )
}

m <- read.csv("tests/data/matched.csv")
record("clogit", clogit(case ~ dose + z + strata(set), m, eps = 1e-11))
m$large <- m$set %% 6
record("clogit large", clogit(case ~ dose + z + strata(large), m, eps = 1e-11))

numbers <- vapply(out, function(x) paste(sprintf("%.12g", x), collapse = ", "), "")
writeLines(c("{", paste0(' "', names(out), '": [', numbers, "]", c(rep(",", length(out) - 1), "")), "}"),
  "tests/reference/survival.json")
