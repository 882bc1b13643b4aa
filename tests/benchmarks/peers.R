# Times one job of the benchmark in R: Rscript peers.R JOB FOLDER RUNS LONG
# A run of more than LONG seconds is not repeated.
# Reads the columns that run.py wrote to FOLDER; prints the best time, then the answer.
arguments <- commandArgs(TRUE)
job <- arguments[1]
columns <- readLines(file.path(arguments[2], "names"))
path <- file.path(arguments[2], "values")
data <- as.data.frame(matrix(readBin(path, "double", file.size(path) / 8), ncol = length(columns),
                             dimnames = list(NULL, columns)))
formula <- reformulate(c("1", grep("^x", columns, value = TRUE)), "y")
estimates <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))

trial <- function() transform(data, visit = factor(t), place = t + 1, id = factor(id), race = factor(race))
trial_answer <- function(fit) c(logLik(fit), coef(fit)["base"], sqrt(vcov(fit)["base", "base"]))
repeated <- y ~ base + race + arm * visit + us(visit | id)

jobs <- list(
  ar1 = function() {
    estimates(nlme::gls(formula, data, correlation = nlme::corAR1(form = ~ t | id),
                        weights = nlme::varIdent(form = ~ 1 | g)))
  },
  unstructured = function() {
    trial_answer(nlme::gls(y ~ base + race + arm * visit, trial(),
                           correlation = nlme::corSymm(form = ~ place | id),
                           weights = nlme::varIdent(form = ~ 1 | visit)))
  },
  mmrm = function() trial_answer(mmrm::mmrm(repeated, trial())),
  mmrm_kenward_roger = function() {
    trial_answer(mmrm::mmrm(repeated, trial(), method = "Kenward-Roger", vcov = "Kenward-Roger-Linear"))
  },
  two_step = function() {
    squares <- residuals(lm(formula, data))^2
    variance <- rowsum(squares, data$g)[, 1] / (tabulate(data$g + 1) - 1)
    data$w <- 1 / variance[data$g + 1]
    estimates(lm(formula, data, weights = w))
  },
  reml_groups = function() estimates(nlme::gls(formula, data, weights = nlme::varIdent(form = ~ 1 | g))),
  reml_log_linear = function() estimates(nlme::gls(formula, data, weights = nlme::varExp(form = ~x0))),
  influence = function() {
    head(influence.measures(lm(formula, data))$infmat[, "cook.d"], 20)
  },
  stepwise = function() {
    deviance(step(lm(y ~ 1, data), formula, direction = "both", trace = 0))
  },
  subsets = function() {
    summary(leaps::regsubsets(formula, data, nvmax = length(columns), really.big = TRUE))$rss
  })

best <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  best <- min(best, system.time(answer <- jobs[[job]]())[["elapsed"]])
  if (best > as.numeric(arguments[4])) break
}
cat(format(c(best, answer), digits = 15), "\n")
