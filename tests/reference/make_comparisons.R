# Writes comparisons.json, so that the tests need no R. From the project's root:
#   Rscript tests/reference/make_comparisons.R
# It needs car, emmeans, nlme, sandwich, clubSandwich, mvtnorm and jsonlite.
suppressMessages({
  library(car); library(emmeans); library(nlme); library(sandwich); library(clubSandwich)
  library(splines); library(jsonlite)
})
options(contrasts = c("contr.sum", "contr.poly"))
emm_options(msg.interaction = FALSE, msg.nesting = FALSE)

# An unbalanced three-way layout, with a covariate, known weights and clusters.
set.seed(1976)
cells <- expand.grid(a = c("a1", "a2", "a3"), b = c("b1", "b2", "b3", "b4"), c = c(FALSE, TRUE))
d <- cells[sample(rep(seq_len(24), sample(3:8, 24, TRUE))), ]
n <- nrow(d); rownames(d) <- NULL
d$x <- round(runif(n, 1, 9) + as.integer(d$a), 3)
d$w <- round(runif(n, 0.5, 3), 3)
d$site <- sample(14, n, TRUE)
d$y <- with(d, round(20 + as.integer(a) + 1.5 * (b == "b2") * c + 3 * log(x) +
                       rnorm(n, sd = as.integer(a) / sqrt(w)), 3))
holed <- d[!(d$a == "a2" & d$b == "b3"), ]
nested <- transform(holed, b = factor(paste0(a, b)))

versions <- sapply(c("car", "emmeans", "nlme", "sandwich", "clubSandwich", "mvtnorm"),
                   function(name) as.character(packageVersion(name)))
out <- list(data = d, versions = as.list(c(R = as.character(getRversion()), versions)))

tests <- function(table) {
  table <- table[!rownames(table) %in% c("(Intercept)", "Residuals"), ]
  list(term = I(rownames(table)), df = I(table$Df), F = I(table[[grep("^F", names(table))]]),
       pvalue = I(table[["Pr(>F)"]]))
}
formulas <- c("y ~ a * b * c", "y ~ a * x + b", "y ~ x + a * b", "y ~ a + a:b + c",
              "y ~ a * b + a:x", "y ~ a * b + a * c + x")
for (f in formulas) {
  fit <- lm(as.formula(f), d, weights = w)
  out$anova[[f]]$type1 <- tests(anova(fit))
  for (type in 2:3) {
    out$anova[[f]][[paste0("type", type)]] <- tests(Anova(fit, type = type))
    out$anova[[f]][[paste0("type", type, "_hc3")]] <-
      tests(suppressMessages(Anova(fit, type = type, vcov. = vcovHC(fit, "HC3"))))
  }
}
fit <- lm(y ~ a * b + x, holed)
joint <- joint_tests(fit)[1:4, ]
out$empty_cell <- list(type1 = tests(anova(fit)), type2 = tests(suppressMessages(Anova(fit))),
                       type3 = list(term = joint[["model term"]], df = joint$df1, F = joint$F.ratio))

# Hotelling's test with a cluster for each row is HC2 with Bell and McCaffrey's df.
fit <- lm(y ~ a * b, d)
out$bell_mccaffrey <- lapply(1:3, function(term) {
  test <- Wald_test(fit, constrain_zero(which(fit$assign == term)), "CR2", cluster = seq_len(n))
  c(test$df_num, test$df_denom, test$Fstat, test$p_val)
})

fit <- lm(y ~ a * c, d)
out$cr2$terms <- lapply(1:3, function(term) {
  test <- Wald_test(fit, constrain_zero(which(fit$assign == term)), "CR2", cluster = d$site)
  c(test$df_num, test$df_denom, test$Fstat, test$p_val)
})
versus <- contrast(emmeans(fit, "a"), "revpairwise")@linfct
rownames(versus) <- seq_len(nrow(versus))
table <- linear_contrast(fit, "CR2", versus, cluster = d$site)
out$cr2$pairs <- list(difference = table$Est, se = table$SE, df = table$df, lower = table$CI_L,
                      upper = table$CI_U)

means <- function(grid) {
  table <- as.data.frame(summary(grid))
  list(mean = table$emmean, se = table$SE, df = table$df, lower = table$lower.CL,
       upper = table$upper.CL)
}
differences <- function(grid, adjust, method = "revpairwise", ...) {
  table <- summary(contrast(grid, method, ...), infer = TRUE, adjust = adjust)
  table <- table[order(if (is.null(table$a)) seq_len(nrow(table)) else table$a), ]
  list(label = as.character(table$contrast), difference = table$estimate, se = table$SE,
       df = table$df, t = table$t.ratio, pvalue = table$p.value, lower = table$lower.CL,
       upper = table$upper.CL)
}
three <- lm(y ~ a * b * c + log(x), d, weights = w)
curved <- lm(y ~ a * bs(x, df = 4) + b, d)
powers <- lm(y ~ a * x + I(x^2) + factor(site), d)
out$means <- list(
  one = means(emmeans(three, "a")),
  crossed = means(emmeans(three, c("b", "a"))),
  logical = means(emmeans(three, "c")),
  at_level = means(emmeans(three, "a", at = list(b = c("b1", "b4"), x = 3))),
  at_several = means(emmeans(three, "a", at = list(x = c(3, 4, 9)))),
  spline = means(emmeans(curved, "a")),
  along = means(emmeans(curved, c("x", "a"), at = list(x = c(5, 8)))),
  codes = means(emmeans(powers, "site")),
  robust = means(emmeans(three, "b", vcov. = vcovHC(three, "HC3"))),
  empty_cell = means(emmeans(lm(y ~ a * b + x, holed), "a")),
  nested = means(emmeans(lm(y ~ a / b + x, nested), "a")),
  nested_by_formula = means(emmeans(lm(y ~ a / b + x, holed), "a")))
for (adjust in c("tukey", "holm", "bonferroni", "none")) {
  out$pairs[[adjust]] <- differences(emmeans(three, "b"), adjust)
  out$pairs_within[[adjust]] <- differences(emmeans(three, "b", by = "a"), adjust)
}
out$control <- differences(emmeans(three, "b"), "holm", "trt.vs.ctrl", ref = 2)

# Dunnett's p-values, from the multivariate t with the differences' own correlations.
dunnett <- function(fit) {
  versus <- contrast(emmeans(fit, "b"), "trt.vs.ctrl", ref = 2)
  table <- summary(versus, adjust = "none")
  sapply(abs(table$t.ratio), function(t) 1 - c(mvtnorm::pmvt(
    rep(-t, 3), rep(t, 3), df = table$df[1], corr = cov2cor(vcov(versus)), abseps = 1e-7,
    maxpts = 1e7)))
}
out$dunnett <- list(independent = dunnett(lm(y ~ b, d)), adjusted = dunnett(lm(y ~ b + a + x, d)))

fit <- gls(y ~ a + b + x, d, weights = varIdent(form = ~ 1 | a),
           control = glsControl(tolerance = 1e-10, msTol = 1e-12))
out$gls <- list(means = means(emmeans(fit, "a", mode = "df.error")),
                type1 = anova(fit)[["F-value"]][-1])

range <- expand.grid(q = c(0.5, 2, 3.5, 5, 7), means = c(3, 10, 50), df = c(5, 12.5, 200))
out$range <- transform(range, tail = ptukey(q, means, df, lower.tail = FALSE))
write_json(out, "tests/reference/comparisons.json", digits = I(13), auto_unbox = TRUE,
           dataframe = "columns", pretty = TRUE, na = "null")
