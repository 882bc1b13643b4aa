# Writes r_values.json, so that the tests need no R. From the project's root:
#   Rscript tests/reference/make_reference.R
# It needs nlme, lmtest, sandwich, car, leaps, MASS, clubSandwich and jsonlite.
suppressMessages({
  library(nlme); library(lmtest); library(sandwich); library(car)
  library(leaps); library(MASS); library(clubSandwich); library(jsonlite)
})
edu <- read.csv("sm_hetero/datasets/education_1975.csv")
no_ak <- edu[edu$State != "AK", ]
f <- Y ~ X1 + X2 + X3

set.seed(1975)
n <- 91
sim <- data.frame(x1 = runif(n, 1, 9), x2 = rnorm(n), x3 = rexp(n), x4 = rnorm(n),
                  g = sample(c("a", "b", "c"), n, TRUE), w = runif(n, 0.5, 3))
sim$x5 <- 0.7 * sim$x2 + 0.5 * sim$x4 + rnorm(n, sd = 0.4)
sim$y <- with(sim, 20 + 2 * x1 + 1.2 * x2 + x4 + 2 * (g == "b") + rnorm(n, sd = 0.6 * x1 / sqrt(w)))
sim[-5] <- round(sim[-5], 4)
assay <- data.frame(dose = rep(2^(0:5), 2), strain = rep(c("r", "s"), each = 6), n = 25:36)
assay$dead <- with(assay, rbinom(12, n, plogis(-3 + 1.1 * log2(dose) + (strain == "s"))))

out <- list(sim = sim, assay = assay, versions = c(R = as.character(getRversion()), sapply(
  c("nlme", "lmtest", "sandwich", "car", "leaps", "MASS", "clubSandwich"),
  function(name) as.character(packageVersion(name)))) |> as.list())

tight <- glsControl(maxIter = 500, msMaxIter = 500, tolerance = 1e-10, msTol = 1e-12)
cases <- list(
  ident = list(f, no_ak, varIdent(form = ~ 1 | Region)),
  power = list(f, edu, varPower(form = ~X1)),
  exp = list(f, edu, varExp(form = ~ I(X1 / 1000))),
  two_exp = list(y ~ x1 + x2, sim, varComb(varExp(form = ~x1), varExp(form = ~x3))),
  ident_known = list(y ~ x1 + x2, sim, varComb(varFixed(~ I(1 / w)), varIdent(form = ~ 1 | g))),
  power_known = list(y ~ x1 + x2, sim, varComb(varFixed(~ I(1 / w)), varPower(form = ~x1))),
  power_fitted = list(y ~ x1 + x2, sim, varPower()))
for (name in names(cases)) for (method in c("ML", "REML")) {
  case <- cases[[name]]
  fit <- gls(case[[1]], case[[2]], weights = case[[3]], method = method, control = tight)
  out$gls[[name]][[tolower(method)]] <- list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), loglik = c(logLik(fit)),
    sd = attr(residuals(fit), "std"))
}

plain <- lm(f, edu)
weighted <- lm(y ~ x1 + x2 + x3, sim, weights = w)
root <- sqrt(sim$w)
whitened <- lm(I(y * root) ~ 0 + root + I(x1 * root) + I(x2 * root) + I(x3 * root), sim)
for (name in c("plain", "whitened")) {
  fit <- get(name)
  rows <- seq_len(nobs(fit))
  cr2 <- vcovCR(fit, cluster = rows, type = "CR2")
  tests <- coef_test(fit, cr2, test = "Satterthwaite")
  joint <- Wald_test(fit, constrain_zero(2:4), cr2, test = "HTZ")
  out$sandwich[[name]] <- c(
    sapply(c("HC4", "HC4m", "HC5"), function(type) vcovHC(fit, type), simplify = FALSE),
    list(cr2 = list(se = tests$SE, df = tests$df_Satt, p = tests$p_Satt,
                    f = joint$Fstat, f_df = joint$df_denom, f_p = joint$p_val)))
}

out$influence <- list(
  standardized = rstandard(weighted), studentized = rstudent(weighted), hat = hatvalues(weighted),
  cook = cooks.distance(weighted), dffits = dffits(weighted), covratio = covratio(weighted),
  dfbetas = dfbetas(weighted), dfbeta = dfbeta(weighted),
  bonferroni = min(outlierTest(weighted, cutoff = Inf)$bonf.p))
out$vif <- list(
  plain = as.list(vif(lm(Y ~ X1 + X2 + X3 + factor(Region), edu))[, 1]),
  weighted = as.list(vif(lm(y ~ x1 + x2 + x5 + g, sim, weights = w))[, 1]))

keep <- function(test) list(statistic = test$statistic, df = test$parameter, p = test$p.value)
out$bp_weighted <- keep(bptest(whitened, ~ x1 + x2 + x3, data = sim))
settings <- list(list(0.5, 0, "greater"), list(0.3, 0, "greater"), list(0.35, 0.2, "less"),
                 list(30, 7, "two.sided"), list(0.6, 10, "greater"), list(40, 0.1, "greater"))
out$gq <- lapply(settings, function(s) c(
  list(split = s[[1]], drop = s[[2]], alternative = s[[3]]),
  keep(gqtest(whitened, point = s[[1]], fraction = s[[2]], alternative = s[[3]],
              order.by = round(sim$x1)))))
for (centre in c("mean", "median")) {
  test <- leveneTest(residuals(whitened), factor(sim$g), center = get(centre))
  out$levene[[centre]] <- list(statistic = test[1, 2], p = test[1, 3])
}
out$bartlett <- keep(bartlett.test(residuals(whitened), factor(sim$g)))
profile <- boxcox(plain, lambda = seq(-3, 3, 0.5), plotit = FALSE)
best_power <- function(fit) {
  y <- model.response(model.frame(fit))
  ssr <- function(power) deviance(lm(bcPower(y, power, jacobian.adjusted = TRUE) ~ 0 + model.matrix(fit),
                                     weights = weights(fit)))
  optimize(ssr, c(-3, 3), tol = 1e-10)$minimum
}
out$boxcox <- list(power = profile$x, loglik = profile$y, best = best_power(plain),
                   best_weighted = best_power(weighted))

full <- y ~ x1 + x2 + x3 + x4 + x5 + g + x1:g
for (direction in c("both", "forward", "backward")) for (k in c("aic", "bic")) {
  start <- lm(if (direction == "backward") full else y ~ 1, sim, weights = w)
  path <- step(start, full, direction = direction, k = if (k == "aic") 2 else log(n), trace = 0)$anova
  out$step[[paste(direction, k)]] <- list(moves = I(as.character(path$Step[-1])),
                                          ssr = I(path$`Resid. Dev`[-1]))
}
best <- summary(regsubsets(y ~ x1 + x2 + x3 + x4 + x5, sim, weights = sim$w, nbest = 3))
out$leaps <- list(ssr = best$rss, cp = best$cp, adjr2 = best$adjr2,
                  terms = apply(best$which[, -1], 1, function(row) paste(names(which(row)), collapse = " ")))

for (link in c("logit", "probit")) {
  fit <- glm(cbind(dead, n - dead) ~ 0 + strain + log2(dose), binomial(link), assay,
             control = list(epsilon = 1e-14))
  ed <- dose.p(fit, cf = 2:3, p = c(0.5, 0.9))
  predicted <- predict(fit, data.frame(dose = 3, strain = "r"), type = "response", se.fit = TRUE)
  out$glm[[link]] <- list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), deviance = deviance(fit),
    pearson = sum(residuals(fit, "pearson")^2), ed = c(ed), ed_se = c(attr(ed, "SE")),
    predicted = predicted$fit, predicted_se = predicted$se.fit)
}
write_json(out, "tests/reference/r_values.json", digits = I(15), auto_unbox = TRUE,
           dataframe = "columns", pretty = TRUE)
