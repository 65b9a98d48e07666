//! Small models on which counting, discounting, clocks and rounding easily go wrong.

use crate::support::*;

const COUNTINGS: [&str; 4] = ["start", "end", "half-cycle", "simpson"];

/// States A, B and Dead, with one outcome `y`.
pub fn model(time: &str, rest: &str, outcome: &str) -> Sandbox {
    let cycle = if time.contains("cycle =") { "" } else { "cycle = '1 year'" };
    Sandbox::with(&format!("states = ['A', 'B', 'Dead']\n{rest}\n[time]\n{cycle}\n{time}\n[outcomes.y]\n{outcome}\n"))
}

#[track_caller]
fn y(sandbox: &Sandbox, counting: &str) -> f64 {
    outcome(&sandbox.run(&format!("--counting {counting}")), 0, "y")
}

#[test]
fn each_counting_gives_its_own_life_years_and_is_named() {
    let sandbox = model("horizon = '2 cycles'", "probabilities.A.Dead = 0.5", "per_year.A = 1");
    for (counting, years) in [("start", 1.5), ("end", 0.75), ("half-cycle", 1.125)] {
        assert_close(y(&sandbox, counting), years);
        sandbox
            .qalyx(&format!("run . --no-report --counting {counting}"))
            .ok()
            .says(&[&format!("counting {counting}")]);
    }
}

#[test]
fn simpsons_weights_sum_to_the_horizon() {
    [4, 5].into_iter().for_each(|cycles| {
        assert_close(y(&model(&format!("horizon = '{cycles} cycles'"), "", "per_year.A = 1"), "simpson"), cycles.into())
    });
}

#[test]
fn a_one_off_cost_is_not_corrected() {
    let sandbox = model("horizon = '3 years'", "rates.A.Dead = 'prob_to_rate(0.2)'", "at_start = 10\ndiscount = 0.05");
    COUNTINGS.into_iter().chain(["exact"]).for_each(|counting| assert_eq!(y(&sandbox, counting), 10.0));
}

#[test]
fn a_discount_rate_is_per_year() {
    assert_near(
        y(&model("cycle = '1 month'\nhorizon = '24 cycles'", "", "per_cycle.A = 100\ndiscount = 0.06"), "start"),
        2_270.94,
        0.005,
    );
}

#[test]
fn parts_add_up_to_their_total() {
    let parts =
        "outcomes.drugs = { per_year.A = 100, discount = 0.1 }\noutcomes.care = { per_year.A = 50, discount = 0.1 }";
    let json = model("horizon = '1 year'\ncounting = 'end'", parts, "total = 'drugs + care'").run("");
    [("drugs", 90.91), ("care", 45.45), ("y", 136.36)]
        .into_iter()
        .for_each(|(name, value)| assert_near(outcome(&json, 0, name), value, 0.005));
    assert_close(number(&json["base_case"][0]["undiscounted"]["y"]), 150.0);
}

#[test]
fn an_event_is_charged_once() {
    let sandbox = model("horizon = '2 cycles'", "probabilities.A.Dead = 0.1", "on_entry.Dead = 1000");
    COUNTINGS.into_iter().for_each(|counting| assert_close(y(&sandbox, counting), 190.0));
}

#[test]
fn the_first_year_in_a_state_is_a_year_under_every_counting() {
    let first_year = "per_year.B = 'if(state_time < 1, 1000, 0)'";
    COUNTINGS[..3].iter().for_each(|counting| {
        assert_close(y(&model("horizon = '5 years'", "probabilities.A.B = 1", first_year), counting), 1000.0)
    });
    for transitions in ["", "probabilities.A.B = 0.5"] {
        COUNTINGS.iter().for_each(|counting| {
            assert_close(
                y(&model("horizon = '5 years'", &format!("start.B = 1\n{transitions}"), first_year), counting),
                1000.0,
            )
        });
    }
}

#[test]
fn a_brief_state_is_not_jumped_over() {
    let sandbox = model("horizon = '10 years'", "rates = { A.B = 0.1, B.Dead = 12 }", "on_entry.B = 10000");
    COUNTINGS
        .into_iter()
        .chain(["exact"])
        .for_each(|counting| assert_close(y(&sandbox, counting), 10_000.0 * -(-1f64).exp_m1()));
}

#[test]
fn a_tunnel_starts_at_zero_and_stops_at_its_memory() {
    for (memory, total) in [("", 100.0), ("memory = '1 year'", 70.0)] {
        assert_close(
            y(
                &model(
                    &format!("horizon = '4 years'\n{memory}"),
                    "start.B = 1\nprobabilities.A.B = 0.5",
                    "per_year.B = '10 * (state_time + 1)'",
                ),
                "start",
            ),
            total,
        );
    }
}

/// A dense matrix for these 2,600 steps would take 3 GB for one block of draws.
#[cfg(target_os = "linux")]
#[test]
fn tunnels_take_megabytes() {
    let rows: String =
        (0..5).map(|state| format!("S{state}.S{} = 'p / (1 + state_time)'\n", (state + 1) % 5)).collect();
    let sandbox = Sandbox::with(&format!(
        "states = ['S0', 'S1', 'S2', 'S3', 'S4']\nparameters.p = {{ distribution = 'beta(2, 50)' }}\n\
         time = {{ cycle = '1 week', horizon = '520 cycles' }}\noutcomes.y.per_year.S0 = 1\n[probabilities]\n{rows}"
    ));
    assert!(crate::batches::peak_megabytes(&sandbox, "run . --draws 500 --no-report --threads 2") < 100);
}

#[test]
fn the_two_clocks_run_side_by_side() {
    let rates = "[probabilities]\nA.B = 'time == 1'\nB.Dead = 'rate_to_prob(if(time < 2, 0.1, 0.3) + if(state_time < 1, 0.5, 0), dt)'";
    let sandbox = model("cycle = '6 months'\nhorizon = '3 years'", rates, "per_year.B = 1");
    sandbox.run("");
    assert_near(
        sandbox.table("out/trace.parquet").only("state", "B").only("time", 2.5).numbers("share")[0],
        0.4966,
        0.00005,
    );
}

#[test]
fn rounding_neither_rejects_a_good_row_nor_hides_a_bad_one() {
    let good = Sandbox::with(
        "states = ['A', 'B', 'C', 'D']\ntime = { cycle = '1 year', horizon = '1 year' }\noutcomes.y.per_year.D = 1\nprobabilities.A = { A = 0.33, B = 0.56, C = 0.11, D = 'rest' }",
    );
    assert_eq!(y(&good, "end"), 0.0);
    let bad = model("horizon = '1 year'", "probabilities.A = { A = 0.856, B = 0.138, Dead = 0.007 }", "per_year.A = 1");
    bad.try_run("").refused(&["from `A`", "1.001", "\"rest\""]);
}

#[test]
fn crossing_survival_curves_are_refused() {
    let shares = "shares = { A = 'survival(exponential(0.1), time)', B = 'rest', Dead = '1 - survival(exponential(0.2), time)' }";
    model("horizon = '5 years'", shares, "per_year.A = 1").try_run("").refused(&["share of `B`", "time 1", "`min`"]);
}

#[test]
fn a_horizon_inside_a_cycle_counts_its_fraction() {
    let sandbox = model("horizon = '30 months'", "rates = {}", "per_year.A = 1");
    COUNTINGS.into_iter().chain(["exact"]).for_each(|counting| assert_close(y(&sandbox, counting), 2.5));
}

#[test]
fn clocks_are_exact_fractions() {
    assert_close(y(&model("cycle = '1 month'\nhorizon = '2 years'", "", "per_cycle.A = 'time < 7/12'"), "start"), 7.0);
    assert_close(y(&model("cycle = '1 day'\nhorizon = '366 cycles'", "", "per_cycle.A = 'floor(time)'"), "start"), 1.0);
}

#[test]
fn stiff_rates_keep_the_digits_of_slow_ones() {
    for fast in ["1e9", "1e9 * (1 + time)"] {
        let sandbox = model(
            "horizon = '10 years'",
            &format!("rates = {{ A.B = 0.1, B.Dead = '{fast}' }}"),
            "per_year.A = 1\non_entry.Dead = 1",
        );
        assert_close(y(&sandbox, "exact"), 11.0 * -(-1f64).exp_m1());
    }
}

#[test]
fn a_clock_in_another_unit_meets_every_whole_number() {
    let daily = |rest: &str, value: &str| {
        let sandbox = model("cycle = '1 day'\nhorizon = '10 years'", rest, &format!("per_cycle.A = '{value}'"));
        y(&sandbox, "start")
    };
    for wrong in ["time * 365 != cycle", "floor(365 * time / 7) != floor(cycle / 7)", "days != cycle"] {
        assert_eq!(daily("define.days = 'time * 365.25 * 4 * 365 / 1461'", wrong), 0.0, "{wrong}");
    }
    let sandbox = model("cycle = '1 week'\nhorizon = '10 years'", "", "per_year.A = 'time / dt != cycle'");
    assert_eq!(y(&sandbox, "start"), 0.0);
    let rows: Vec<[u32; 2]> = (365..=4015).map(|day| [day, day]).collect();
    assert_eq!(daily(&format!("tables.day.rows = {rows:?}"), "day((time + 1) * 365) != cycle + 365"), 0.0);
}
