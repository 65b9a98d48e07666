//! `--cycle` and `qalyx cycles`.

use crate::support::*;
use crate::traps::model;

fn monthly(rest: &str, outcome: &str) -> Ran {
    model("horizon = '10 years'", rest, outcome).try_run("--cycle \"1 month\"")
}

#[test]
fn a_change_of_cycle_that_would_change_the_meaning_is_refused() {
    let cases: &[(&str, &[&str])] = &[
        (
            "probabilities = { A.B = 'rate_to_prob(0.1, dt)', B.Dead = 0.2 }",
            &["from `A` to `B`", "fixed: the probability from `B` to `Dead`"],
        ),
        ("probabilities = { A.B = 0.1, B.Dead = '0.01 * state_time' }", &["`state_time` or trackers"]),
        ("probabilities = { A.B = 0.1, B.Dead = 'rest' }", &["nobody can stay in `B`"]),
        ("probabilities = { A.B = 0.9, B.A = 0.8 }", &["negative eigenvalue"]),
        ("probabilities = { A.B = 0.6, B.Dead = 0.6 }", &["from `A` to `Dead` would be -0.0"]),
    ];
    cases.iter().for_each(|(rest, texts)| drop(monthly(rest, "per_year.A = 1").refused(texts).says(&["[rates]"])));
}

#[test]
fn what_may_change_the_meaning_is_warned_of() {
    monthly("probabilities = { A.B = 0.1, B.Dead = 0.1 }", "per_year.A = 1")
        .ok()
        .says(&["negative entries", "causes an error of up to"]);
    for unscaled in ["0.05 + (time + dt / 2) / 1000", "if(time < 1, 0.5, rate_to_prob(0.7, dt))"] {
        monthly(&format!("probabilities.A.B = '{unscaled}'"), "").ok().says(&["does not shrink with the cycle"]);
    }
    let scaled = "probabilities.A = { B = 'exit_prob(weibull(0.5, 9), time)', Dead = '1 - exp(-0.1 * (time + dt)) / exp(-0.1 * time)' }";
    assert!(!monthly(scaled, "").ok().stderr.contains("warning"));
    monthly("rates.A.B = '0.01 * cycle'", "per_year.A = 1").ok().says(&["uses `cycle`"]);
    for first in ["time == 0", "not time * 12 > 0"] {
        monthly("", &format!("per_year.A = '{first}'")).ok().says(&["singles out one cycle"]);
    }
    let relapsing = "probabilities = { A = { B = 0.1, Dead = 0.1 }, B = { A = 0.5, Dead = 0.1 } }";
    for outcome in ["on_entry.B = 1", "on_move.A.Dead = 1"] {
        monthly(relapsing, outcome).ok().says(&["another number of moves"]);
    }
    let steady = "on_entry.Dead = 1\nper_year = { A = 'floor(time) == 0', B = '(time == 1) / dt' }";
    assert!(!monthly(relapsing, steady).ok().stderr.contains("warning"));
    monthly("trackers.n.each_cycle = 'n + 1'", "per_year.A = 'n'").ok().says(&["without `dt`"]);
}

#[test]
fn a_matrix_root_leads_to_the_same_rows_in_every_draw_and_year() {
    let rest = "parameters.p.distribution = 'uniform(0.05, 0.2)'\nprobabilities = { A = { B = 'p', Dead = '0.1 + floor(time) / 50' }, B.Dead = 0.2 }";
    let sandbox = model("horizon = '10 years'\ncounting = 'start'", rest, "per_year.B = 'if(time == 9, 1 / dt, 0)'");
    let [yearly, monthly] = ["1 year", "1 month"].map(|cycle| {
        sandbox.run(&format!("--draws 100 --cycle \"{cycle}\""));
        sandbox.table("out/outcomes").numbers("y")
    });
    yearly.into_iter().zip(monthly).for_each(|(yearly, monthly)| assert_close(monthly, yearly));
}

#[test]
fn values_per_cycle_and_probabilities_with_dt_keep_their_meaning() {
    assert_close(outcome(&monthly("", "per_cycle.A = 3").json(), 0, "y"), 30.0);
    assert_close(
        outcome(
            &monthly("probabilities.A = { B = 0, Dead = 'rate_to_prob(0.1, dt)' }", "on_entry.Dead = 1").json(),
            0,
            "y",
        ),
        -(-1f64).exp_m1(),
    );
}

#[test]
fn cycles_compares_each_length_with_the_exact_result() {
    let sandbox = Sandbox::copy_of("configs/healthy-sick-dead");
    let json = sandbox.qalyx("cycles . --draws 100 --counting start --stepwise --out lengths --json").json();
    assert_eq!(each(&json["lengths"], "cycles"), [75, 900, 3911, 27375]);
    let daily = sandbox.run("--draws 100 --counting start --no-trace --cycle \"1 day\"");
    assert_eq!([&json["lengths"][3]["base_case"], &json["lengths"][3]["psa"]], [&daily["base_case"], &daily["psa"]]);
    assert_eq!(
        json["reference"]["base_case"],
        sandbox.run("--draws 0 --counting exact --no-trace --cycle \"1 day\"")["base_case"]
    );
    let errors: Vec<f64> = each(&json["lengths"], "error").iter().map(number).collect();
    assert!(errors[0] > 0.01 && errors[1] < 0.01 && errors.is_sorted_by(|a, b| a > b), "{errors:?}");
    assert_eq!(json["longest_within_one_percent"], "1 month");
    assert_eq!(sandbox.table("lengths/cycles.parquet").only("strategy", "A").numbers("error"), errors);
    // Counting at the start of a year overprices prevention.
    sandbox
        .qalyx("cycles . --draws 0 --counting start --wtp 55000 --no-report")
        .ok()
        .says(&["The decision changes: it is not the reference's at 1 year"]);
    sandbox.qalyx("cycles . --draws 0 --wtp 70000 --no-report").ok().says(&["The decision is the same"]);
}
