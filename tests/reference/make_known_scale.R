# Writes known_scale.json, so that the tests need no R. From the project's root:
#   Rscript tests/reference/make_known_scale.R
# It needs metafor and jsonlite.
suppressMessages({ library(metafor); library(jsonlite) })

# Made-up studies, which scatter about twice as much as their own variances say.
set.seed(1986)
d <- data.frame(x = rep(1:6, 3), g = sample(rep(c("a", "b", "c"), c(4, 6, 8))))
d$v <- round(runif(18, 0.2, 3), 3)
d$y <- round(0.5 * d$x + (d$g == "b") + rnorm(18, sd = 2 * sqrt(d$v)), 3)

fixed <- function(mods) rma(y, v, mods = mods, data = d, method = "FE")
wald <- function(fit, columns) with(anova(fit, btt = columns), list(chi2 = QM, pvalue = QMp))
fit <- fixed(~ g + x)
line <- fixed(~ x)
measures <- influence(fit)
means <- predict(fit, newmods = cbind(c(0, 1, 0), c(0, 0, 1), mean(d$x)))
out <- list(
  data = d, pvalues = fit$pval, overall = wald(fit, 2:4), g = wald(fit, 2:3), x = wald(fit, 4),
  lr = with(anova(fit, line), list(chi2 = LRT, pvalue = pval)),
  lack_of_fit = wald(fixed(~ x + I(x^2) + I(x^3) + I(x^4) + I(x^5)), 3:6),
  chow = wald(fixed(~ x * g), 3:6),
  reset = wald(fixed(~ x + I(x^2) + I(x^3)), 3:4),
  standardized = rstandard(fit)$z, studentized = rstudent(fit)$z, cooks = measures$inf$cook.d,
  dffits = measures$inf$dffits, covratio = measures$inf$cov.r,
  means = list(mean = means$pred, se = means$se, lower = means$ci.lb, upper = means$ci.ub)
)
write_json(out, "tests/reference/known_scale.json", digits = I(13), auto_unbox = TRUE,
           dataframe = "columns", pretty = TRUE)
