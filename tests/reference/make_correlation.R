# Writes correlation.json, so that the tests need no R. From the project's root:
#   SM_HETERO_BOOK_DATA=folder Rscript tests/reference/make_correlation.R [nlme] [mmrm]
# The part nlme also needs clubSandwich, and the part mmrm needs emmeans. A part that is not named
# is kept as it is, so each may be run by its own R. Only the simulated data are stored.
book <- function(name) {
  read.csv(file.path(Sys.getenv("SM_HETERO_BOOK_DATA"), paste0(name, ".csv")), stringsAsFactors = TRUE)
}
versions <- function(...) sapply(c(...), function(name) format(packageVersion(name)), simplify = FALSE)
estimates <- function(fit) list(params = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))

# Shuffled rows of subjects of unequal sizes, with gaps in t. The times in "day" are irregular.
simulated_panel <- function() {
  set.seed(2002)
  d <- expand.grid(t = 1:5, id = 1:30)
  d$day <- round(d$t + runif(150, -0.4, 0.4), 2)
  d$x <- round(runif(150, 1, 5), 2)
  d$w <- round(runif(150, 0.5, 2), 2)
  d$g <- c("a", "b", "c")[d$id %% 3 + 1]
  errors <- c(t(chol(0.2 + 0.8 * 0.6^abs(outer(1:5, 1:5, "-")))) %*% matrix(rnorm(150), 5))
  d$y <- round(2 + 3 * d$x + 0.5 * d$t + errors * d$x^0.7 / sqrt(d$w), 3)
  d[sample(150, 115), ]
}

prais_winsten <- function(x, y, rounds) {
  params <- qr.coef(qr(x), y)
  for (round in seq_len(rounds)) {
    e <- c(y - x %*% params)
    rho <- sum(e[-1] * head(e, -1)) / sum(head(e, -1)^2)
    whiten <- diag(c(sqrt(1 - rho^2), rep(1, length(y) - 1)))
    whiten[row(whiten) == col(whiten) + 1] <- -rho
    fit <- lm(whiten %*% y ~ 0 + I(whiten %*% x))
    params <- coef(fit)
  }
  c(estimates(fit), rho = rho)
}

of_nlme <- function() {
  library(nlme)
  library(clubSandwich)
  panel <- simulated_panel()
  # clubSandwich takes a gls fit's rows to be sorted.
  sorted <- panel[order(panel$id, panel$t), ]
  line <- y ~ x + t
  fading <- corAR1(0.5, form = ~ t | id)
  cases <- list(
    ovary = list(follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time), book("nlme_ovary"), corAR1(form = ~ 1 | Mare)),
    dialyzer = list(
      rate ~ (pressure + I(pressure^2) + I(pressure^3) + I(pressure^4)) * factor(QB), book("nlme_dialyzer"),
      corAR1(form = ~ 1 | Subject), weights = varPower(form = ~pressure)
    ),
    gaps = list(line, sorted, fading),
    irregular = list(line, sorted, corCAR1(form = ~ day | id)),
    known = list(line, sorted, fading, weights = varFixed(~ I(1 / w))),
    known_and_power = list(line, sorted, fading, weights = varComb(varFixed(~ I(1 / w)), varPower(form = ~x))),
    fitted = list(line, sorted, fading, weights = varPower()),
    exchangeable = list(line, sorted, corCompSymm(form = ~ 1 | id), weights = varIdent(form = ~ 1 | g)),
    unstructured = list(line, sorted, corSymm(form = ~ t | id), weights = varIdent(form = ~ 1 | t)),
    toeplitz = list(line, sorted, corARMA(c(0.5, 0, 0, 0), form = ~ t | id, p = 4), weights = varExp(form = ~x)),
    effects = list(y ~ x + t + factor(id), sorted, fading)
  )
  # The intervals rest on differences, whose default step is so small that rounding spoils them.
  tight <- glsControl(maxIter = 500, msMaxIter = 500, tolerance = 1e-10, msTol = 1e-12, .relStep = 1e-4)
  record <- function(name, method) {
    case <- cases[[name]]
    rows <<- case[[2]] # clubSandwich looks the data up by name
    fit <- do.call(gls, list(case[[1]], quote(rows), case[[3]], case$weights, method = method, control = tight))
    subjects <- getGroups(fit)
    longest <- names(which.max(table(subjects)))
    sd <- attr(resid(fit), "std")[subjects == longest]
    found <- c(estimates(fit), list(
      loglik = c(logLik(fit)), subject = as.integer(longest),
      covariance = corMatrix(fit$modelStruct$corStruct)[[longest]] * outer(sd, sd)
    ))
    if (length(coef(fit$modelStruct$corStruct)) == 1)
      found$rho <- unname(intervals(fit, which = "var-cov")$corStruct[1, c("lower", "est.", "upper")])
    if (name %in% c("ovary", "gaps", "known_and_power", "exchangeable", "unstructured") && method == "REML") {
      cov <- vcovCR(fit, type = "CR2")
      single <- coef_test(fit, cov)
      joint <- Wald_test(fit, constrain_zero(2:3), cov, test = "HTZ")
      found$cr2 <- list(se = single$SE, df = single$df_Satt, F = joint$Fstat, df_denom = joint$df_denom)
    }
    found
  }
  fits <- sapply(names(cases), function(name) list(ml = record(name, "ML"), reml = record(name, "REML")), simplify = FALSE)

  barium <- book("wooldridge_barium")
  x <- model.matrix(lchnimp ~ . - t, barium)
  # At rho = 1, an AR(1) fit with an effect for each state is least squares on the yearly changes.
  produc <- book("r_produc")
  logs <- with(produc, cbind(log(cbind(gsp, pcap, pc, emp)), unemp))
  later <- which(produc$year > min(produc$year))
  changes <- logs[later, ] - logs[later - 1, ]
  walk <- lm(changes[, 1] ~ 0 + changes[, -1] + factor(produc$year[later]))
  list(
    panel = as.list(panel), gls = fits, produc = lapply(estimates(walk), head, 4),
    barium = list(twostep = prais_winsten(x, barium$lchnimp, 1), iterate = prais_winsten(x, barium$lchnimp, 100)),
    versions = versions("nlme", "clubSandwich")
  )
}

of_mmrm <- function() {
  library(mmrm)
  # Its default optimizer stops a few digits short of the maximum.
  fit <- function(mean, structure, data) {
    formula <- as.formula(sprintf("%s + %s(AVISIT | USUBJID)", mean, structure))
    mmrm(
      formula, data, method = "Kenward-Roger", vcov = "Kenward-Roger-Linear",
      optimizer = "BFGS", optimizer_control = list(reltol = 1e-15, maxit = 5000)
    )
  }
  record <- function(fit, joint) {
    table <- summary(fit)$coefficients
    test <- df_md(fit, diag(nrow(table))[grep(joint, rownames(table)), , drop = FALSE])
    list(
      loglik = c(logLik(fit)), names = rownames(table), params = unname(table[, "Estimate"]),
      se = unname(table[, "Std. Error"]), df = unname(table[, "df"]), covariance = unname(VarCorr(fit)),
      F = test$f_stat, df_denom = test$denom_df
    )
  }
  fev <- book("mmrm_fev")
  structures <- sapply(c("us", "toeph", "ar1h", "csh", "toep", "ar1", "cs"), simplify = FALSE, function(structure) {
    found <- fit("FEV1 ~ RACE + SEX + ARMCD * AVISIT", structure, fev)
    means <- emmeans::emmeans(found, "ARMCD", at = list(AVISIT = "VIS4"))
    difference <- summary(pairs(means, reverse = TRUE))
    c(record(found, ":"), list(difference = unlist(difference[c("estimate", "SE", "df")], use.names = FALSE)))
  })
  bcva <- transform(book("mmrm_bcva"), USUBJID = factor(USUBJID))
  list(
    fev = structures, fev_mean = c(logLik(fit("FEV1 ~ 1", "ar1h", fev))),
    bcva = record(fit("BCVA_CHG ~ BCVA_BL + RACE + ARMCD * AVISIT", "us", bcva), ":"),
    versions = versions("mmrm", "emmeans")
  )
}

file <- "tests/reference/correlation.json"
parts <- list(nlme = of_nlme, mmrm = of_mmrm)
wanted <- if (length(commandArgs(TRUE))) commandArgs(TRUE) else names(parts)
found <- lapply(parts[wanted], function(part) part())
stored <- if (file.exists(file)) jsonlite::read_json(file) else list()
stored[wanted] <- found
jsonlite::write_json(stored, file, digits = NA, auto_unbox = TRUE)
