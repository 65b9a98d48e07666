# Benchmark models in hesim. Usage: Rscript with_hesim.R WORKLOAD DRAWS. Prints JSON as by_hand.py does.
suppressPackageStartupMessages({ library(hesim); library(data.table) })
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
set.seed(1)

beta_by_moments <- function(mean, sd) {
  size <- mean * (1 - mean) / sd^2 - 1
  rbeta(n, mean * size, (1 - mean) * size)
}

inputs <- function(strategies, patients, states) {
  hesim_data(strategies = data.table(strategy_id = seq_len(strategies)), patients = data.table(patient_id = seq_len(patients)),
             states = data.table(state_id = seq_len(states)))
}

# `value(strategy)` gives a matrix of draws by state.
state_values <- function(data, value, ...) {
  table <- rbindlist(lapply(data$strategies$strategy_id, function(strategy) {
    values <- value(strategy)
    data.table(sample = rep(seq_len(n), ncol(values)), strategy_id = strategy, state_id = rep(seq_len(ncol(values)), each = n), value = c(values))
  }))
  create_StateVals(stateval_tbl(table, dist = "custom"), hesim_data = data, n = n, ...)
}

means <- function(model, cost_discount, qaly_discount) {
  model$sim_costs(dr = cost_discount)
  model$sim_qalys(dr = qaly_discount)
  cbind(model$costs_[, sum(costs) / n, keyby = strategy_id]$V1, model$qalys_[, sum(qalys) / n, keyby = strategy_id]$V1)
}

hip_draws <- function() {
  covariance <- matrix(c(0.00225151199, -0.005691, 0.000000028, 0.0000051, 0.000259, -0.005691, 0.04321908366, -0.000783, -0.007247, -0.000642,
                         0.000000028, -0.000783, 0.0000271566054, 0.000033, -0.000111, 0.0000051, -0.007247, 0.000033, 0.01189539236, 0.000184,
                         0.000259, -0.000642, -0.000111, 0.000184, 0.14636860414), 5)
  b <- MASS::mvrnorm(n, c(0.3740968, -5.490935, -0.0367022, 0.768536, -1.344474), covariance)
  list(log_shape = b[, 1], log_scale = b[, 2] + 60 * b[, 3], new = b[, 5], die_primary = rbeta(n, 2, 98), die_revision = rbeta(n, 2, 98),
       again = rbeta(n, 4, 96), utility = cbind(0, beta_by_moments(0.85, 0.03), beta_by_moments(0.3, 0.03), beta_by_moments(0.75, 0.04)),
       cost = cbind(0, 0, rgamma(n, (5294 / 1487)^2, 5294 / 1487^2), 0))
}

mortality <- c(0.0067, 0.0193, 0.0535, 0.1548)

hip <- function() {
  p <- hip_draws()
  data <- inputs(2, 1, 4)
  ids <- tpmatrix_id(expand(data, by = c("strategies", "patients"), times = 0:59), n)
  draw <- ids$sample
  shape <- exp(p$log_shape[draw])
  fail <- 1 - exp(-exp(p$log_scale[draw] + (ids$strategy_id == 2) * p$new[draw]) * ((ids$time_start + 1)^shape - ids$time_start^shape))
  die <- mortality[findInterval(61 + ids$time_start, c(65, 75, 85)) + 1]
  matrices <- tpmatrix(0, C, 0, 0, p$die_primary[draw], 0, C, fail, 0, die, 0, 0, 0, C, p$die_revision[draw] + die, 0, 0, p$again[draw], C, die, 0, 0, 0, 0, 1)
  model <- CohortDtstm$new(
    trans_model = CohortDtstmTrans$new(params = tparams_transprobs(matrices, ids)),
    utility_model = state_values(data, function(strategy) p$utility),
    cost_models = list(care = state_values(data, function(strategy) p$cost))
  )
  model$sim_stateprobs(n_cycles = 60)
  model$sim_costs(dr = 0.06, integrate_method = "riemann_right")
  model$sim_qalys(dr = 0.015, integrate_method = "riemann_right")
  cbind(model$costs_[, sum(costs) / n, keyby = strategy_id]$V1 + c(394, 579), model$qalys_[, sum(qalys) / n, keyby = strategy_id]$V1)
}

# hesim simulates individuals in continuous time only, so this is a close relative of the model.
hip_people <- function() {
  p <- hip_draws()
  data <- inputs(2, 1000, 4)
  rows <- expand(data, by = c("strategies", "patients"))
  rows[, `:=`(one = 1, new = as.numeric(strategy_id == 2))]
  constant <- function(rate) params_surv(coefs = list(rate = cbind(one = log(rate) + numeric(n))), dist = "exp")
  by_age <- params_surv(coefs = lapply(-log(1 - mortality), function(rate) cbind(one = rep(log(rate), n))), dist = "pwexp", aux = list(time = c(0, 4, 14, 24)))
  failure <- params_surv(coefs = list(shape = cbind(one = p$log_shape), scale = cbind(one = p$log_scale, new = p$new)), dist = "weibullPH")
  transitions <- params_surv_list(constant(2 * (1 - p$die_primary)), constant(2 * p$die_primary), failure, by_age, constant(1),
                                  constant(p$die_revision + mortality[3]), constant(-log(1 - p$again)), by_age)
  numbers <- rbind(c(NA, 1, NA, NA, 2), c(NA, NA, 3, NA, 4), c(NA, NA, NA, 5, 6), c(NA, NA, 7, NA, 8), rep(NA, 5))
  model <- IndivCtstm$new(
    trans_model = create_IndivCtstmTrans(transitions, input_data = rows, trans_mat = numbers, clock = "forward", start_age = 60),
    utility_model = state_values(data, function(strategy) p$utility),
    cost_models = list(care = state_values(data, function(strategy) p$cost))
  )
  model$sim_disease(max_t = 60, max_age = 120)
  means(model, 0.06, 0.015) + cbind(c(394, 579), 0)
}

daily <- function() {
  data <- inputs(5, 1, 2)
  ids <- tpmatrix_id(expand(data, by = c("strategies", "patients")), n)
  ratios <- cbind(1, sapply(c(0.96, 0.88, 0.92, 0.92), function(ratio) rlnorm(n, log(ratio), 0.02)))
  rate <- rgamma(n, 30, 200)[ids$sample] * ratios[cbind(ids$sample, ids$strategy_id)]
  die <- rgamma(n, 60, 10000)[ids$sample]
  die_sick <- die * rlnorm(n, log(3), 0.1)[ids$sample]
  stay <- exp(-(rate + die) / 365)
  stay_sick <- exp(-die_sick / 365)
  fall <- rate * (stay_sick - stay) / (rate + die - die_sick)
  utility <- cbind(1, beta_by_moments(0.75, 0.03))
  cost <- rgamma(n, 100, 0.1)
  model <- CohortDtstm$new(
    trans_model = CohortDtstmTrans$new(params = tparams_transprobs(tpmatrix(stay, fall, C, 0, stay_sick, C, 0, 0, 1), ids), cycle_length = 1 / 365),
    utility_model = state_values(data, function(strategy) utility),
    cost_models = list(care = state_values(data, function(strategy) cbind(c(25, 1000, 3100, 1550, 5000)[strategy], cost)))
  )
  model$sim_stateprobs(n_cycles = 75 * 365)
  means(model, log(1.03), log(1.03))
}

seconds <- system.time(result <- list(hip = hip, "hip-people" = hip_people, daily = daily)[[arguments[1]]]())[["elapsed"]]
cat(sprintf('{"seconds": %f, "means": [%s]}\n', seconds, paste(sprintf("[%f, %f]", result[, 1], result[, 2]), collapse = ", ")))
