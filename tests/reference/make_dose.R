# Writes dose.json, so that the tests need no R. From the project's root:
#   Rscript tests/reference/make_dose.R
# It needs MASS and jsonlite. The data are simulated.
suppressMessages({ library(MASS); library(jsonlite) })
set.seed(50)
assay <- data.frame(dose = c(0, 0.5, 1, 2, 4, 8, 16, 32), batch = rep(c("b", "a", "c"), each = 8))
assay <- assay[-c(10, 23), ]
assay$n <- sample(30:90, nrow(assay))
score <- with(assay, -1.3 + (1 + 0.2 * (batch == "c")) * log(dose) + 0.6 * (batch == "b"))
assay$dead <- rbinom(nrow(assay), assay$n, 0.1 + 0.9 * pnorm(score))
assay$noisy <- rbinom(nrow(assay), assay$n, pnorm(score + rnorm(nrow(assay), sd = 0.5)))
assay <- assay[sample(nrow(assay)), ]
rownames(assay) <- NULL
dosed <- assay[assay$dose > 0, ]
out <- list(assay = assay)

# glm() stops when the deviance settles, which is before the coefficients do.
exact_glm <- function(formula, family) {
  fit <- glm(formula, family, dosed)
  for (again in 1:25) fit <- glm(formula, family, dosed, start = coef(fit))
  fit
}

# Where the band on the scale of the link meets a score: Fieller's limits, by search.
fieller <- function(fit, row_at, score, critical) {
  gap <- function(t, side) {
    row <- row_at(t)
    sum(row * coef(fit)) + side * critical * sqrt(drop(row %*% vcov(fit) %*% row)) - score
  }
  sapply(c(1, -1), function(side) uniroot(gap, c(-20, 20), side = side, tol = 1e-14)$root)
}

for (link in c("logit", "probit")) {
  cdf <- if (link == "logit") plogis else pnorm
  pdf <- if (link == "logit") dlogis else dnorm
  inverse <- if (link == "logit") qlogis else qnorm

  # The heterogeneity factor is R's quasi-binomial dispersion.
  counts <- cbind(noisy, n - noisy) ~ batch + log(dose)
  plain <- exact_glm(counts, binomial(link))
  quasi <- exact_glm(counts, quasibinomial(link))
  slopes <- function(fit) exact_glm(update(counts, . ~ batch * log(dose)), family(fit))
  t <- qt(0.975, quasi$df.residual)
  at <- data.frame(dose = 3, batch = "c")
  on_link <- predict(quasi, at, se.fit = TRUE)
  ed <- dose.p(quasi, c(1, 4), 0.9)
  b <- coef(quasi)
  shifts <- sapply(2:3, function(j) {
    gradient <- replace(numeric(4), c(j, 4), c(1 / b[4], -b[j] / b[4]^2))
    delta <- b[j] / b[4] + c(0, -t, t) * sqrt(drop(gradient %*% vcov(quasi) %*% gradient))
    exp(c(delta, fieller(quasi, function(r) replace(numeric(4), c(j, 4), c(-1, r)), 0, t)))
  })
  out[[link]]$quasi <- list(
    factor = summary(quasi)$dispersion, table = unname(coef(summary(quasi))),
    prediction = unname(c(cdf(on_link$fit), predict(quasi, at, "response", se.fit = TRUE)$se.fit,
                          cdf(on_link$fit + c(-t, t) * on_link$se.fit))),
    delta = exp(c(ed) + c(0, -t, t) * c(attr(ed, "SE"))),
    fieller = exp(fieller(quasi, function(x) c(1, 0, 0, x), inverse(0.9), t)),
    potency = unname(t(shifts)), llf = c(logLik(plain)), aic = AIC(plain),
    lr = unname(unlist(anova(plain, slopes(plain), test = "LRT")[2, c(4, 3, 5)])),
    f = unname(unlist(anova(quasi, slopes(quasi), test = "F")[2, 5:6])))

  # A known natural rate is a link of its own.
  natural <- function(rate) structure(class = "link-glm", list(
    linkfun = function(p) inverse(pmax((p - rate) / (1 - rate), 0.01)), name = "natural",
    linkinv = function(s) rate + (1 - rate) * cdf(s), mu.eta = function(s) (1 - rate) * pdf(s),
    valideta = function(s) TRUE))
  at_rate <- function(rate, terms = "batch + log(dose)") {
    fit <- exact_glm(paste("cbind(dead, n - dead) ~", terms), binomial(natural(rate)))
    controls <- assay[assay$dose == 0, ]
    fit$llf <- c(logLik(fit)) + sum(dbinom(controls$dead, controls$n, rate, log = TRUE))
    fit
  }
  known <- at_rate(0.08)
  out[[link]]$known <- list(coef = unname(coef(known)), se = unname(sqrt(diag(vcov(known)))),
                            llf = known$llf)

  # An estimated rate maximizes the profile. Its information comes from numerical derivatives.
  profile <- function(...) optimize(function(r) at_rate(r, ...)$llf, c(0.03, 0.2), maximum = TRUE,
                                    tol = 1e-12)
  best <- profile()
  theta <- unname(c(coef(at_rate(best$maximum)), best$maximum))
  chance <- function(theta, rows) theta[5] + (1 - theta[5]) * with(rows, cdf(
    theta[1] + theta[2] * (batch == "b") + theta[3] * (batch == "c") + theta[4] * log(dose)))
  jacobian <- function(rows) sapply(1:5, function(j) {
    step <- replace(numeric(5), j, 1e-5)
    (chance(theta + step, rows) - chance(theta - step, rows)) / 2e-5
  })
  p <- chance(theta, assay)
  cov <- solve(crossprod(jacobian(assay) * sqrt(assay$n / (p * (1 - p)))))
  out[[link]]$estimated <- list(
    theta = theta, se = sqrt(diag(cov)), llf = best$objective, fitted = p,
    pearson = sum((assay$dead - assay$n * p)^2 / (assay$n * p * (1 - p))),
    prediction = c(chance(theta, at), sqrt(drop(jacobian(at) %*% cov %*% jacobian(at)))),
    lr = 2 * (profile("batch * log(dose)")$objective - best$objective))
}
write_json(out, "tests/reference/dose.json", digits = I(15), auto_unbox = TRUE,
           dataframe = "columns", pretty = TRUE)
