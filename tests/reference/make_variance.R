# Writes variance.json, so that the tests need no R. From the project's root:
#   SM_HETERO_BOOK_DATA=folder Rscript tests/reference/make_variance.R
# It needs nlme and jsonlite. Only the simulated data are stored.
library(nlme)
book <- function(name) read.csv(file.path(Sys.getenv("SM_HETERO_BOOK_DATA"), paste0(name, ".csv")))

set.seed(1995)
assay <- data.frame(x = sample(c(0, 1, 2, 5, 10, 20, 50), 70, TRUE), g = sample(c("a", "b", "c"), 70, TRUE))
assay$w <- round(runif(70, 0.5, 2), 2)
assay$y <- with(assay, round(1 + 2 * x + rnorm(70, sd = (0.2 + 0.05 * x^1.2) / sqrt(w)), 4))
dosed <- assay[assay$x > 0, ]
toluene <- book("rl95_toluene")
cadmium <- book("rl95_cadmium")
squid <- transform(book("zuur_squid"), month = factor(MONTH))
testis <- Testisweight ~ DML * month

# varConstProp has a parameter too many unless sigma is fixed, and nlme then changes its REML
# constant. A variance 1 + (prop * x)^2 times a free sigma is the same model.
two_parts <- function(form) varConstProp(prop = 0.1, form = form, fixed = list(const = 1))
# nlme's intervals rest on differences, which lose digits unless a power's covariate is near 1.
cases <- list(
  const_prop = list(y ~ x, assay, two_parts(~x)),
  const_line = list(y ~ x, assay, varConstPower(form = ~x, fixed = list(power = 1))),
  const_power = list(y ~ x, assay, varConstPower(4, 1, form = ~x)),
  const_power_known = list(y ~ x, assay, varComb(varConstPower(4, 1, form = ~x), varFixed(~ I(1 / w)))),
  power = list(y ~ x, dosed, varPower(form = ~ I(x / 7))),
  power_by_group = list(y ~ x, dosed, varPower(form = ~ x | g)),
  group_and_power = list(y ~ x, dosed, varComb(varIdent(form = ~ 1 | g), varPower(form = ~x))),
  toluene_const_prop = list(peak_area ~ amount, toluene, two_parts(~amount)),
  toluene_const_line = list(peak_area ~ amount, toluene, varConstPower(form = ~amount, fixed = list(power = 1))),
  cadmium_const_prop = list(absorption ~ concentration, cadmium, two_parts(~concentration)),
  cadmium_const_power = list(absorption ~ concentration, cadmium, varConstPower(10, 1, form = ~concentration)),
  squid_power = list(testis, squid, varPower(form = ~ I(DML / 200))),
  squid_power_by_month = list(testis, squid, varPower(form = ~ DML | month)),
  squid_month_and_exp = list(testis, squid, varComb(varIdent(form = ~ 1 | month), varExp(form = ~ I(DML / 100)))),
  # From its default start nlme stops at a constant near 0, 0.78 lower.
  squid_const_power = list(testis, squid, varConstPower(18000, 2, form = ~DML))
)
tight <- glsControl(maxIter = 500, msMaxIter = 500, tolerance = 1e-10, msTol = 1e-12)
record <- function(case, method) {
  fit <- gls(case[[1]], case[[2]], weights = case[[3]], method = method, control = tight)
  found <- list(loglik = c(logLik(fit)), fitted = head(c(fitted(fit)), 8), sd = head(attr(resid(fit), "std"), 8))
  if (inherits(case[[3]], "varPower") && length(coef(fit$modelStruct$varStruct)) == 1)
    found$exponent_limits <- intervals(fit, which = "var-cov")$varStruct[1, c("lower", "upper")]
  lapply(found, unname)
}
fits <- lapply(cases, function(case) list(ml = record(case, "ML"), reml = record(case, "REML")))
jsonlite::write_json(
  list(assay = as.list(assay), gls = fits, nlme = as.character(packageVersion("nlme"))),
  "tests/reference/variance.json", digits = NA, auto_unbox = TRUE
)
