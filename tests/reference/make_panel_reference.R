# Makes panel_values.json. Run from the repository's root:
#   Rscript tests/reference/make_panel_reference.R
library(sandwich)
library(jsonlite)

set.seed(12)
panel <- expand.grid(year = 1991:2004, firm = 1:6)
shock <- cumsum(rnorm(14))[panel$year - 1990]
panel$x <- round(rnorm(84) + shock + panel$firm / 3, 3)
panel$w <- round(runif(84, 0.5, 2), 2)
panel$y <- round(1 + panel$x + shock + as.numeric(arima.sim(list(ar = 0.7), 84)), 3)
# The first firm starts late, and the fourth ends early.
panel <- subset(panel, !(firm == 1 & year < 1996) & !(firm == 4 & year > 2001))
rownames(panel) <- NULL

fit <- lm(y ~ x, panel, weights = w)
by_time <- function(...) vcovPL(fit, cluster = panel$firm, order.by = panel$year, ...)
series <- lm(y ~ x, panel, weights = w, subset = firm == 2)
# Between the firms there is no correlation, so the middle is a sum over them.
within_firms <- Reduce(`+`, lapply(split(seq_len(nrow(panel)), panel$firm), function(rows) {
  scores <- estfun(fit)[rows, ]
  near <- pmax(1 - abs(outer(panel$year[rows], panel$year[rows], "-")) / 3, 0)
  t(scores) %*% near %*% scores
}))
left_out <- t(sapply(1:6, function(i) coef(lm(y ~ x, panel[panel$firm != i, ], weights = w))))

values <- list(
  panel = panel,
  driscoll_kraay = by_time(lag = 2, adjust = FALSE),
  driscoll_kraay_adjusted = by_time(lag = 2, adjust = TRUE),
  driscoll_kraay_uniform = by_time(lag = 2, adjust = FALSE, kernel = "Truncated", bw = 2),
  panel_newey_west = by_time(lag = 2, adjust = FALSE, aggregate = FALSE),
  within_firms = sandwich(fit, meat. = within_firms / nrow(panel)),
  newey_west = NeweyWest(series, lag = 2, prewhite = FALSE),
  two_way = vcovCL(fit, cluster = ~ firm + year, type = "HC1"),
  jackknife = 5 / 6 * crossprod(sweep(left_out, 2, colMeans(left_out))),
  crv3 = 5 / 6 * crossprod(sweep(left_out, 2, coef(fit)))
)
write_json(values, "tests/reference/panel_values.json", digits = NA, dataframe = "columns")
