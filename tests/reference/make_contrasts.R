# Writes contrasts.json, on the layout in comparisons.json. From the project's root:
#   Rscript tests/reference/make_contrasts.R
# It needs car, emmeans, sandwich and jsonlite.
suppressMessages({library(car); library(emmeans); library(sandwich); library(splines)})
options(contrasts = c("contr.sum", "contr.poly"))
emm_options(msg.interaction = FALSE)
d <- as.data.frame(jsonlite::read_json("tests/reference/comparisons.json", TRUE)$data)
out <- list(versions = list(emmeans = as.character(packageVersion("emmeans"))))

# Whatever emmeans calls the estimate, it stands before SE.
columns <- function(grid, ...) {
  table <- as.data.frame(summary(grid, infer = TRUE, ...))
  list(value = I(table[[match("SE", names(table)) - 1]]), se = I(table$SE), df = I(table$df),
       t = I(table$t.ratio), pvalue = I(table$p.value), lower = I(table$lower.CL),
       upper = I(table$upper.CL))
}
planned <- list(ends = c(1, -1, -1, 1) / 2, first = c(1, -1 / 3, -1 / 3, -1 / 3),
                last = c(0, 0, -1, 1))
three <- lm(y ~ a * b * c + log(x), d, weights = w)
for (adjust in c("none", "holm", "bonferroni")) {
  out$planned[[adjust]] <- columns(contrast(emmeans(three, "b"), planned), adjust = adjust)
  out$within[[adjust]] <- columns(contrast(emmeans(three, "b", by = "a"), planned), adjust = adjust)
}
out$poly <- columns(contrast(emmeans(three, "b", vcov. = vcovHC(three, "HC3")), "poly"))
out$polynomials <- lapply(2:12, function(k) unname(t(as.matrix(emmeans:::poly.emmc(1:k)))))

# emtrends takes a forward difference, so its default step is good to three digits only.
trends <- function(fit, specs, var = "x", ...) emtrends(fit, specs, var, delta.var = 1e-7, ...)
curved <- lm(y ~ a * b * log(x) + a:I(x^2) + x:w, d, weights = w)
out$slopes <- list(
  at_mean = columns(trends(curved, "a")),
  averaged = columns(trends(curved, "a", at = list(x = c(3, 9), b = c("b1", "b3")))),
  along = columns(trends(curved, c("x", "a"), at = list(x = c(3, 9)))),
  spline = columns(trends(lm(y ~ a * bs(x, df = 4) + b, d), "a")),
  term = columns(trends(lm(y ~ a * log(x), d), "a", "log(x)")),
  pairs = columns(contrast(trends(curved, "a"), "revpairwise")),
  poly = columns(contrast(trends(curved, "b"), "poly")))

fits <- list(
  "np.log(y)" = lm(log(y) ~ a * b + x, d), "np.log10(y)" = lm(log10(y) ~ a * b + x, d),
  "np.log2(y)" = lm(log2(y) ~ a * b + x, d), "np.log1p(y)" = lm(log(y + 1) ~ a * b + x, d),
  "np.sqrt(y)" = lm(sqrt(y) ~ a * b + x, d), "I(1 / y)" = lm(1 / y ~ a * b + x, d))
for (name in names(fits)) {
  grid <- emmeans(fits[[name]], "b")
  if (name == "I(1 / y)") grid <- update(grid, tran = "inverse")
  out$back[[name]] <- columns(grid, type = "response")
}
grid <- emmeans(fits[[1]], "b")
out$ratios <- list(pairs = columns(contrast(grid, "revpairwise"), type = "response"),
                   planned = columns(contrast(grid, planned), type = "response"))

fit <- lm(y ~ a * b + x, d, weights = w)
tables <- list(anova(fit), Anova(fit), Anova(fit, type = 3)[-1, ])
out$sums <- lapply(tables, function(table) list(df = table$Df, sum_sq = table[["Sum Sq"]]))
welch <- oneway.test(y ~ a, d)
out$welch <- unname(c(welch$statistic, welch$parameter[2], welch$p.value))
jsonlite::write_json(out, "tests/reference/contrasts.json", digits = I(13), auto_unbox = TRUE)
