# Writes select_lambda.csv. Run from the repository's root, with EnvStats 3.1.0 and survival.
suppressMessages({library(EnvStats); library(survival)})

# Ties among the detected values, and between them and the limits.
x <- c(0.4, 0.5, 0.5, 0.5, 0.7, 0.7, 1, 1, 1, 1, 1.3, 1.3, 1.3, 2, 2, 2.6, 3.4, 3.4, 5, 5, 8.1, 12, 12, 19)
flag <- function(rows) seq_along(x) %in% rows
samples <- list(
  "left" = list("left", flag(c(2, 3, 7, 8, 14, 19))),
  "left-top" = list("left", flag(c(1, 7, 8, 24))),
  "left-single" = list("left", flag(1:4), pmax(x, 0.7)),
  "right" = list("right", flag(c(4, 9, 10, 15, 20, 24))),
  "right-bottom" = list("right", flag(c(1, 10, 17))),
  "right-single" = list("right", flag(20:24), pmin(x, 5)),
  "complete" = list("left", flag(NULL))
)
methods <- list(left = c("michael-schucany", "hirsch-stedinger", "modified kaplan-meier"),
                right = c("michael-schucany", "hirsch-stedinger", "kaplan-meier", "nelson"))
grid <- c(-1, 0, 0.5, 2)
bc <- function(y, l) if (l == 0) log(y) else (y^l - 1) / l
rows <- NULL
add <- function(name, objective, method, constant, f) {
  values <- try(sapply(grid, f), silent = TRUE)
  if (inherits(values, "try-error") || anyNA(values)) return(message("no value: ", name, " ", method, " ", constant))
  best <- optimize(f, c(-2, 2), maximum = TRUE, tol = 1e-9)
  rows <<- rbind(rows, data.frame(sample = name, objective, method = sub(" ", "-", method), constant,
                                  lmbda = best$maximum, value = best$objective, at = t(values)))
}
for (name in names(samples)) {
  s <- samples[[name]]; side <- s[[1]]; nd <- s[[2]]; y <- if (length(s) > 2) s[[3]] else x
  add(name, "loglik", "michael-schucany", 0.375, function(l)
    survreg(Surv(bc(y, l), !nd, type = side) ~ 1, dist = "gaussian")$loglik[2] + (l - 1) * sum(log(y[!nd])))
  if (name == "complete") {
    add(name, "ppcc", "michael-schucany", 0.375, function(l) EnvStats::boxcox(y, lambda = l)$objective)
    add(name, "shapiro", "michael-schucany", 0.375, function(l) unname(shapiro.test(bc(y, l))$statistic))
    next
  }
  for (method in methods[[side]]) for (a in if (grepl("schucany|stedinger", method)) c(0.375, 0, 0.5) else 0.375)
    add(name, "ppcc", method, a, function(l)
      boxcoxCensored(y, nd, side, lambda = l, prob.method = method, plot.pos.con = a)$objective)
  if (grepl("single", name)) add(name, "shapiro", "michael-schucany", 0.375, function(l)
    unname(gofTestCensored(bc(y, l), nd, side, test = "sw")$statistic))
}
write.csv(format(rows, digits = 11, trim = TRUE), "tests/reference/select_lambda.csv", row.names = FALSE, quote = FALSE)
