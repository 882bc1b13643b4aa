"""The education study: least squares, the same without Alaska, then a variance for each region."""

import sm_hetero as smh

edu = smh.datasets.education()
formula = "Y ~ X1+X2+X3"

everyone = smh.ols(formula, edu).fit()
print(everyone.summary(title="1. OLS, all 50 states", slim=True), end="\n\n")
influential = everyone.influence_table().influential
print("Influential:", *edu.State[influential], end="\n\n")

rest = edu[~influential]
print(smh.ols(formula, rest).fit().summary(title="2. OLS without Alaska", slim=True), end="\n\n")

regional = smh.fgls(formula, rest, groups="Region").fit()
print(regional.summary(title="3. FGLS without Alaska, by region", slim=True), end="\n\n")
print("Coefficients:      ", ", ".join(f"{value:.3f}" for value in regional.params))
print("Regional variances:", ", ".join(f"{value:.2f}" for value in regional.variance_params))
