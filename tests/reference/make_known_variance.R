# Writes known_variance.json, so that the tests need no R. From the project's root:
#   Rscript tests/reference/make_known_variance.R
# It needs metafor, clubSandwich and jsonlite.
suppressMessages({ library(metafor); library(jsonlite) })

# Made-up studies. y scatters more than its own variances say, and calm scatters less.
set.seed(1982)
d <- data.frame(x = round(runif(18, 1, 6), 2), g = sample(rep(c("a", "b", "c"), c(4, 6, 8))))
d$v <- round(exp(runif(18, -3, 1)), 3)
d$y <- round(0.5 * d$x + (d$g == "b") + rnorm(18, sd = sqrt(d$v + 1)), 3)
d$calm <- round(0.5 * d$x + rnorm(18, sd = sqrt(d$v / 2)), 3)
d$lab <- rep(1:9, 2)

# REMLf leaves out a constant of the restricted likelihood, as nlme does.
tight <- list(tol = 1e-13, threshold = 1e-13, maxiter = 1000, REMLf = FALSE)
of <- function(method, response) {
  fit_by <- function(mods, ...) rma(response, v, mods = mods, data = d, method = method, control = tight, ...)
  fit <- fit_by(~ g + x)
  knha <- fit_by(~ g + x, test = "knha")
  at <- function(fit) unclass(predict(fit, newmods = cbind(1, 0, 3)))[c("pred", "se", "pi.ub")]
  robust <- robust(fit, d$lab, clubSandwich = TRUE)
  out <- list(
    params = c(fit$b), se = fit$se, pvalues = fit$pval, excess = fit$tau2, excess_se = fit$se.tau2,
    q = fit$QE, q_pvalue = fit$QEp, i2 = fit$I2, g_pvalue = anova(fit, btt = 2:3)$QMp,
    overall = fit$QMp, llf = fit$fit.stats["ll", "ML"], llf_reml = fit$fit.stats["ll", "REML"],
    aic = fit$fit.stats["AIC", "ML"], bic = fit$fit.stats["BIC", "ML"], hat = unname(hatvalues(fit)),
    standardized = rstandard(fit)$z, at = at(fit), cr2 = robust$pval,
    knha = list(se = knha$se, pvalues = knha$pval, overall = knha$QMp, at = at(knha),
                g_pvalue = anova(knha, btt = 2:3)$QMp)
  )
  if (method != "FE") out$limits <- confint(fit, control = tight)$random[1, 2:3]
  if (method == "ML") out$lr <- c(anova(fit, fit_by(~ x))$LRT,
                                  anova(fit, rma(response, v, mods = ~ g + x, data = d, method = "FE"))$LRT)
  out
}
methods <- c(none = "FE", twostep = "DL", iterate = "PM", ml = "ML", reml = "REML")
two <- rma(c(1, 3), c(0.1, 0.4), control = tight)
out <- list(data = d, y = lapply(methods, of, d$y), calm = lapply(methods, of, d$calm),
            two_rows = c(two$b, two$se, two$tau2))
write_json(out, "tests/reference/known_variance.json", digits = I(13), auto_unbox = TRUE,
           dataframe = "columns")
