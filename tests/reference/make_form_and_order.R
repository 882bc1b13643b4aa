# Writes form_and_order.json: RESET and Breusch-Godfrey tests. From the project's root:
#   Rscript tests/reference/make_form_and_order.R
# It needs lmtest, sandwich and jsonlite, and reads the simulated data of r_values.json.
suppressMessages({library(lmtest); library(sandwich); library(jsonlite)})
sim <- as.data.frame(fromJSON("tests/reference/r_values.json")$sim)
brief <- function(test) list(statistic = unname(test$statistic), pvalue = unname(test$p.value))
last <- function(table) list(statistic = table$F[2], pvalue = table$`Pr(>F)`[2])

plain <- lm(y ~ x1 + x2, sim)
weighted <- lm(y ~ x1 + x2, sim, weights = w)
sim$f <- fitted(weighted)
larger <- update(weighted, . ~ . + I(f^2) + I(f^3))
sim$block <- seq_len(nrow(sim)) %% 13
reset <- list(
  plain = brief(resettest(plain)),
  cube = last(anova(plain, update(plain, . ~ . + I(fitted(plain)^3)))),  # resettest would centre
  origin = brief(resettest(lm(y ~ 0 + x1 + x2, sim))),
  weighted = last(anova(weighted, larger)),
  HC3 = last(waldtest(weighted, larger, vcov = vcovHC(larger, "HC3"))),
  cluster = last(waldtest(weighted, larger, vcov = vcovCL(larger, sim$block, type = "HC1"))),
  HAC = last(waldtest(weighted, larger, vcov = NeweyWest(larger, lag = 3, prewhite = FALSE))))

# bgtest ignores weights, so it is given the whitened model.
white <- with(sim, data.frame(y = y, one = 1, x1 = x1, x2 = x2) * sqrt(w))
whitened <- lm(y ~ 0 + one + x1 + x2, white)
panel <- order(sim$g, sim$x3)
e <- resid(whitened)[panel]
before <- function(k) ave(e, sim$g[panel], FUN = function(v) c(rep(0, k), head(v, -k)))
x <- model.matrix(whitened)[panel, ]
serial <- list(
  plain = brief(bgtest(plain)),
  f_form = brief(bgtest(plain, order = 3, type = "F")),
  ordered = brief(bgtest(plain, order = 2, order.by = sim$x3)),
  weighted = brief(bgtest(whitened, order = 2)),
  panel = last(anova(lm(e ~ 0 + x), lm(e ~ 0 + x + before(1) + before(2)))),
  acf = c(acf(resid(plain), 3, plot = FALSE)$acf)[-1])
write_json(list(reset = reset, serial = serial), "tests/reference/form_and_order.json",
           digits = I(15), auto_unbox = TRUE, pretty = TRUE)
