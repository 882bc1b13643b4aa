# Writes panel_corrected.json, so that the tests need no R. From the project's root:
#   Rscript tests/reference/make_panel_corrected.R
# It needs sandwich, plm and jsonlite.
suppressMessages({ library(sandwich); library(plm); library(jsonlite) })

# Made-up firms that share a shock in each year, each to its own degree. The rows are shuffled.
set.seed(1995)
d <- expand.grid(firm = letters[1:6], year = 2001:2016)
d$x <- round(rnorm(96) + rnorm(16)[d$year - 2000], 3)
d$w <- round(runif(96, 0.5, 3), 2)
d$y <- round(d$x + as.integer(d$firm) * (1 + rnorm(16)[d$year - 2000] / 2) + rnorm(96), 3)
d$kept <- runif(96) > 0.15
d <- d[sample(96), ]

of <- function(d) {
  d <- d[order(d$firm, d$year), ]  # vcovPC takes a balanced panel to be sorted
  pc <- function(fit) vcovPC(fit, cluster = d$firm, order.by = d$year, pairwise = TRUE)
  panel <- function(effect) plm(y ~ x, d, index = c("firm", "year"), effect = effect)
  one <- panel("individual")
  two <- panel("twoways")
  root <- sqrt(d$w)
  list(
    pooled = pc(lm(y ~ x, d)), weighted = pc(lm(I(root * y) ~ 0 + root + I(root * x), d)),
    one_way = c(vcovBK(one, cluster = "time")), two_ways = c(vcovBK(two, cluster = "time")),
    within = c(r.squared(one), r.squared(two)), effects = as.numeric(fixef(one))
  )
}
out <- list(data = d, balanced = of(d), unbalanced = of(d[d$kept, ]))
rownames(out$data) <- NULL
write_json(out, "tests/reference/panel_corrected.json", digits = I(13), auto_unbox = TRUE,
           dataframe = "columns")
