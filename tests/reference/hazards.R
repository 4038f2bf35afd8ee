# Writes hazards.json. Run from the repository's root: Rscript tests/reference/hazards.R
library(survival)

d <- read.csv("notebooks/data/gbsg.csv")
i <- seq_len(nrow(d)) - 1
d$months <- ceiling(d$rfstime / 30)
d$entry <- (i %% 5) * (d$months %/% 6)
d$w <- 0.5 + (i %% 7) / 4
d$centre <- i %% 50
d$shift <- d$age / 100
d$grade <- factor(findInterval(d$size, c(20, 30)))
out <- list()
ranking <- function(found) c(found$concordance, sqrt(found$var))

for (ties in c("breslow", "efron")) {
  plain <- coxph(Surv(months, status) ~ grade + log(nodes) + age * hormon, d, ties = ties, eps = 1e-11)
  full <- Surv(entry, months, status) ~ grade + log(nodes) + age * hormon + strata(meno) + offset(shift)
  fits <- list(plain = plain, full = coxph(full, d, ties = ties, eps = 1e-11))
  for (name in names(fits)) {
    for (transform in c("km", "rank", "identity", "log"))
      out[[paste(ties, name, transform)]] <- cox.zph(fits[[name]], transform)$table
    out[[paste(ties, name, "concordance")]] <- ranking(concordance(fits[[name]]))
  }
  weighted <- coxph(full, d, weights = w, ties = ties, eps = 1e-11)
  out[[paste(ties, "weighted concordance")]] <- ranking(concordance(weighted))
  out[[paste(ties, "clustered concordance")]] <- ranking(concordance(fits$full, cluster = d$centre))
}
out$new <- ranking(concordance(coxph(Surv(months, status) ~ nodes + age + strata(meno), d[1:400, ]), newdata = d[-(1:400), ]))
out$weibull <- ranking(concordance(survreg(Surv(months, status) ~ nodes + age, d)))
out$logistic <- ranking(concordance(glm(status ~ nodes + hormon, binomial, d)))
scaled <- cox.zph(coxph(Surv(rfstime, status) ~ nodes + age, d, ties = "breslow", eps = 1e-11))$y
out$scaled <- apply(scaled, 2, quantile)

rows <- vapply(out, function(x) paste(sprintf("%.10g", x), collapse = ", "), "")
writeLines(c("{", paste0('"', names(out), '": [', rows, "]", collapse = ",\n"), "}"), "tests/reference/hazards.json")
