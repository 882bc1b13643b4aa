# Writes panels.json: a simulated panel, and clubSandwich's CR2 results on it.
#   Rscript tests/reference/make_panels.R
library(clubSandwich)
set.seed(14)
panel <- expand.grid(year = 1:7, firm = 1:12)
panel <- panel[sample(nrow(panel), 68), ]
n <- nrow(panel)
panel$industry <- (panel$firm - 1) %/% 2
panel$x1 <- round(rnorm(n) + panel$firm / 4, 3)
panel$x2 <- round(rexp(n) + panel$year / 5, 3)
panel$w <- round(exp(rnorm(n)), 3)
panel$y <- round(panel$x1 - panel$x2 / 2 + rnorm(12)[panel$firm] + rnorm(n) / sqrt(panel$w), 3)
rownames(panel) <- NULL

cases <- expand.grid(
  effects = c("", "firm", "year", "firm year"), cluster = c("firm", "industry", "year"),
  weighted = c(FALSE, TRUE), stringsAsFactors = FALSE
)
results <- lapply(seq_len(nrow(cases)), function(i) {
  case <- cases[i, ]
  dummies <- sprintf("factor(%s)", strsplit(case$effects, " ")[[1]])
  weights <- if (case$weighted) panel$w
  fit <- lm(reformulate(c("x1", "x2", dummies), "y"), panel, weights = weights)
  cov <- vcovCR(fit, panel[[case$cluster]], type = "CR2", inverse_var = TRUE)
  single <- coef_test(fit, cov, coefs = c("x1", "x2"))
  joint <- Wald_test(fit, constrain_zero(c("x1", "x2")), cov, test = "HTZ")
  c(case, list(se = single$SE, df = single$df_Satt, F = joint$Fstat, df_denom = joint$df_denom))
})
jsonlite::write_json(
  list(panel = as.list(panel), cr2 = results), "tests/reference/panels.json",
  digits = NA, auto_unbox = TRUE
)
