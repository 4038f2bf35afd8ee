# The numbers in tests/test_statsmodels_parity.py. Run from the repository's root.
library(sandwich)
tight <- glm.control(epsilon = 1e-14, maxit = 100)
fits <- list(
  poisson = glm(interlocks ~ log(assets), poisson, read.csv("tests/data/ornstein.csv"), control = tight),
  probit = glm(status ~ nodes + hormon, binomial("probit"), read.csv("notebooks/data/gbsg.csv"), control = tight),
  gamma = glm(Volume ~ Girth, Gamma("log"), trees, control = tight)
)
for (name in names(fits)) for (type in c("HC1", "HC2", "HC3")) {
  errors <- sqrt(diag(vcovHC(fits[[name]], type = type)))
  cat(sprintf('("%s", "%s"): [%s],\n', name, type, paste(signif(errors, 9), collapse = ", ")))
}
