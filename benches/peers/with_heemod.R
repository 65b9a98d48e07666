# The hip model in heemod. Usage: Rscript with_heemod.R hip DRAWS. Prints JSON as by_hand.py does.
# The regression coefficients are drawn as one combined term each, which only saves heemod time.
suppressPackageStartupMessages(library(heemod))
n <- as.integer(commandArgs(trailingOnly = TRUE)[2])
set.seed(1)

parameters <- define_parameters(
  log_shape = 0.3740968, log_scale = -7.693067, b_new = -1.344474, die_primary = 0.02, die_revision = 0.02, again = 0.04,
  u_well = 0.85, u_revision = 0.3, u_again = 0.75, c_revision = 5294,
  die = c(0.0067, 0.0193, 0.0535, 0.1548)[findInterval(60 + model_time, c(65, 75, 85)) + 1],
  hazard = exp(log_scale + dispatch_strategy(standard = 0, new = b_new)) * (model_time^exp(log_shape) - (model_time - 1)^exp(log_shape))
)
transitions <- define_transition(
  state_names = c("P", "W", "R", "A", "D"),
  0, C, 0, 0, die_primary, 0, C, 1 - exp(-hazard), 0, die, 0, 0, 0, C, die_revision + die, 0, 0, again, C, die, 0, 0, 0, 0, 1
)
strategy <- define_strategy(
  transition = transitions,
  P = define_state(cost = 0, qaly = 0),
  W = define_state(cost = 0, qaly = u_well * exp(-0.015 * model_time)),
  R = define_state(cost = c_revision * exp(-0.06 * model_time), qaly = u_revision * exp(-0.015 * model_time)),
  A = define_state(cost = 0, qaly = u_again * exp(-0.015 * model_time)),
  D = define_state(cost = 0, qaly = 0)
)
distributions <- define_psa(
  log_shape ~ normal(0.3740968, 0.04745), log_scale ~ normal(-7.693067, 0.21684), b_new ~ normal(-1.344474, 0.38258),
  die_primary ~ beta(2, 98), die_revision ~ beta(2, 98), again ~ beta(4, 96), u_well ~ beta(119.57, 21.1),
  u_revision ~ beta(69.7, 162.63), u_again ~ beta(87.14, 29.05), c_revision ~ gamma(5294, 1487),
  correlation = define_correlation(log_shape, log_scale, -0.553)
)
# heemod's "beginning" means that moves happen then, so people are counted at a cycle's end.
model <- suppressMessages(run_model(standard = strategy, new = strategy, parameters = parameters, cycles = 60, init = c(1, 0, 0, 0, 0),
                                    cost = cost, effect = qaly, method = "beginning"))
seconds <- system.time(draws <- suppressMessages(run_psa(model, distributions, n))$psa)[["elapsed"]]
mean_of <- function(values) sapply(c("standard", "new"), function(name) mean(values[draws$.strategy_names == name]))
cat(sprintf('{"seconds": %f, "means": [%s]}\n', seconds, paste(sprintf("[%f, %f]", mean_of(draws$cost) + c(394, 579), mean_of(draws$qaly)), collapse = ", ")))
