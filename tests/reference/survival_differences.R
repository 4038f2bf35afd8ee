# Standardised survival differences and their errors for tests/_prediction/test_survival_differences.py.
# Run from the project's root: Rscript tests/reference/survival_differences.R
library(survival)
d <- gbsg
standardised <- function(fit, rows) {
  # survfit's curves, and their covariance by the delta method in the coefficients and the baseline hazard.
  detail <- coxph.detail(fit)
  used <- detail$time <= 1000
  if (!is.null(detail$strata)) used <- used & rep(seq_along(detail$strata), detail$strata) == rows$meno[1] + 1
  hazard <- detail$hazard[used]
  slope <- colSums(detail$means[used, ] * hazard)
  arm <- function(value) {
    rows$hormon <- value
    x <- model.matrix(fit, data = rows)
    risk <- exp(drop(sweep(x, 2, fit$means) %*% coef(fit)))
    s <- exp(-sum(hazard) * risk)
    stopifnot(all.equal(unname(s), c(summary(survfit(fit, rows), times = 1000)$surv)))
    c(mean(s), mean(-s * risk), colMeans(-s * risk * sweep(x * sum(hazard), 2, slope)))
  }
  change <- arm(1) - arm(0)
  g <- change[-(1:2)]
  c(change[1], sqrt(change[2]^2 * sum(detail$varhaz[used]) + drop(g %*% vcov(fit) %*% g)))
}
print(standardised(coxph(Surv(rfstime, status) ~ hormon + log(nodes) + age, d, ties = "breslow"), d), digits = 10)
layered <- coxph(Surv(rfstime, status) ~ hormon + log(nodes) + age + strata(meno), d, ties = "breslow")
print(standardised(layered, d[d$meno == 1, ]), digits = 10)
