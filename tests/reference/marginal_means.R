# Writes marginal_means.json. Run from the repository's root: Rscript tests/reference/marginal_means.R
library(emmeans)
library(survival)

quine <- read.csv("tests/data/quine.csv", stringsAsFactors = TRUE)
jobs <- na.omit(read.csv("tests/data/prestige.csv", stringsAsFactors = TRUE, na.strings = c("", "NA")))
gbsg <- read.csv("notebooks/data/gbsg.csv")
gbsg$grade <- factor(findInterval(gbsg$size, c(20, 30)))
i <- seq_len(nrow(quine)) - 1
quine$weeks <- 1 + i %% 4
quine$class <- factor(paste(quine$Age, i %% (2 + as.integer(quine$Age) %% 2)))
out <- list()
record <- function(name, table, ...) {
  table <- summary(table, infer = TRUE, ...)
  limits <- grep("CL$", names(table))
  columns <- c(match(attr(table, "estName"), names(table)), match("SE", names(table)), limits)
  if (!is.null(table$contrast)) columns <- c(columns, match("p.value", names(table)))
  out[[name]] <<- unlist(table[columns])
}
both <- function(name, means, ...) {
  record(paste(name, "means"), means, ...)
  record(paste(name, "pairs"), pairs(means), ...)
}
tight <- glm.control(1e-13)

fit <- lm(Days ~ Age * Sex + Eth * weeks, quine)
both("crossed", emmeans(fit, "Age"))
for (adjust in c("holm", "bonferroni", "none")) record(adjust, pairs(emmeans(fit, "Age"), adjust = adjust))
both("by", emmeans(fit, "Age", by = "Sex"))
both("at", emmeans(fit, "Eth", by = "weeks", at = list(weeks = c(1, 3), Age = c("F0", "F1"))))
both("weighted", emmeans(lm(Days ~ Age * Sex, quine, weights = weeks), "Age"))
both("empty", emmeans(lm(Days ~ Age * Lrn, quine), "Age"))
both("nested", emmeans(lm(Days ~ Sex + Age + class, quine), "Sex"))
both("parent", emmeans(lm(Days ~ Sex + Age + class, quine), "Age"))
fit <- lm(Days ~ Age * Sex + Eth * weeks, quine)
both("robust", emmeans(fit, "Age", vcov. = sandwich::vcovHC(fit, "HC1"), df = Inf))
both("log", emmeans(lm(log(prestige) ~ log(income) * type + education, jobs), "type"), type = "response")
both("rate", emmeans(glm(Days ~ Age * Sex + offset(log(weeks)), poisson, quine, control = tight), "Age"), type = "response")
means <- emmeans(glm(status ~ grade * hormon + age, binomial, gbsg, control = tight), "grade")
both("odds", means, type = "response")
record("risk pairs", pairs(regrid(means)))
fit <- coxph(Surv(rfstime, status) ~ grade * hormon + age, gbsg, eps = 1e-11)
record("cox pairs", pairs(emmeans(fit, "grade")), type = "response")

rows <- vapply(out, function(x) paste(ifelse(is.na(x), "NaN", sprintf("%.10g", x)), collapse = ", "), "")
writeLines(c("{", paste0('"', names(out), '": [', rows, "]", collapse = ",\n"), "}"), "tests/reference/marginal_means.json")
