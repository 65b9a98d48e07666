//! What formulas mean, both as constants and when they vary between lanes.

use crate::support::*;

/// Checks each formula in a cycle of three months. `one` is 1, but not known to be.
#[track_caller]
fn check(extra: &str, cases: &[(String, f64)]) {
    let outcomes: String =
        cases.iter().enumerate().map(|(index, (formula, _))| format!("y{index}.at_start = {formula:?}\n")).collect();
    let model = "states = ['A']\ntime = { cycle = '3 months', horizon = '1 year' }\nparameters.one = { base_case = 1, distribution = 'uniform(0.9, 1.1)' }";
    let sandbox = Sandbox::with(&format!("{model}\n{extra}\n[outcomes]\n{outcomes}"));
    for json in ["", "--set one=1"].map(|options| sandbox.run(&format!("--draws 0 {options}"))) {
        for (index, (formula, expected)) in cases.iter().enumerate() {
            let actual = outcome(&json, 0, &format!("y{index}"));
            assert!((actual - expected).abs() <= 1e-11 * expected.abs(), "{formula} is {actual}, not {expected}");
        }
    }
}

fn owned(cases: &[(&str, f64)]) -> Vec<(String, f64)> {
    cases.iter().map(|&(formula, value)| (formula.to_owned(), value)).collect()
}

#[test]
fn operators_bind_as_the_manual_says() {
    let cases = [
        ("-2^(2 * one)", -4.0),
        ("2^3^(2 * one)", 512.0),
        ("2^-one", 0.5),
        ("(-2 * one)^3", -8.0),
        ("one - 2 - 3", -4.0),
        ("12 / 2 / (3 * one)", 2.0),
        ("1e-3 * one", 0.001),
        ("one or 0 and 0", 1.0),
        ("not one == 2", 1.0),
        ("5 * one and -3", 1.0),
        ("(one >= 1) + (one > 1) + (one <= 1) + (one != 1)", 2.0),
        ("round(2.5 * one) - round(-2.5 * one)", 6.0),
        ("FLOOR(-one / 2) + Ceil(one / 2) + abs(-one) + sqrt(9 * one)", 4.0),
        ("min(3, 2, one) + max(3, one)", 4.0),
        ("if(one, 7, log(-one))", 7.0),
        ("`two words` * one", 2.0),
        ("if(sex == 'male', 0, dt) + (strategy == 'base')", 1.25),
    ];
    check("[define]\n'two words' = 2\nsex = \"'female'\"", &owned(&cases));
}

#[test]
fn rates_probabilities_and_odds_convert() {
    let cases = [
        ("round(100 * prob_to_rate(0.9 * one, 5))", 46.0),
        ("round(100 * rescale_prob(0.9 * one, 5, 1))", 37.0),
        ("rate_to_prob(ln(2) * one, t=2)", 0.75),
        ("rate_to_prob(1e-20 * one)", 1e-20),
        ("apply_hr(0.5 * one, 2)", 0.75),
        ("apply_hr(one, 2)", 1.0),
        ("apply_or(0.5 * one, 3)", 0.75),
        ("inv_logit(logit(0.2 * one))", 0.2),
    ];
    check("", &owned(&cases));
}

#[test]
fn survival_curves_match_scipy() {
    // At 1.7 years: survival, hazard, and the probability of an event in the next three months.
    let curves = [
        ("exponential(0.3)", [0.6004955788123, 0.3, 0.07225651367145]),
        ("weibull(1.4, 3)", [0.6366717785881, 0.3718243673084, 0.09118532201729]),
        ("weibull_ph(1.4, 0.2)", [0.6567867377123, 0.3462083992089, 0.0851791015766]),
        ("gompertz(0.1, 0.05)", [0.9115102628215, 0.05926524256602, 0.0148910823066]),
        ("lognormal(0.8, 0.6)", [0.6732671884179, 0.5252360474246, 0.1278720134426]),
        ("loglogistic(1.4, 2.1)", [0.573423478647, 0.3512983117024, 0.0828513864502]),
        ("gamma(2.5, 0.8)", [0.7430578678525, 0.3296848704082, 0.08285548227173]),
        ("gengamma(0.8, 0.6, 0)", [0.6732671884179, 0.5252360474246, 0.1278720134426]),
        ("weibull(1.2, 24, unit='month')", [0.4391931579913, 0.5808112710015, 0.1369300514937]),
        ("gengamma(0.8, 0.6, 0.7)", [0.5737303503677, 0.5976958241144, 0.1447511966182]),
        ("gengamma(0.8, 0.6, -0.5)", [0.7359089862451, 0.4668972116094, 0.1141675781552]),
    ];
    let cases = curves.into_iter().flat_map(|(curve, [survival, hazard, exit]): (&str, [f64; 3])| {
        let uses = [
            ("survival", survival),
            ("hazard", hazard),
            ("cumulative_hazard", -survival.ln()),
            ("exit_prob", exit),
            ("exit_rate", -4.0 * (-exit).ln_1p()),
        ];
        uses.map(|(function, value)| (format!("{function}({}, 1.7 * one)", curve.replacen('(', "(one * ", 1)), value))
    });
    let limits = [
        ("survival(gompertz(0 * one, 0.5), 2)", (-1f64).exp()),
        ("survival(gengamma(1, one, -0.5), 0)", 1.0),
        ("hazard(gamma(one, 2), 0)", 2.0),
        ("hazard(lognormal(0, one), 0)", 0.0),
    ];
    check("", &cases.chain(owned(&limits)).collect::<Vec<_>>());
}

#[test]
fn tables_step_or_interpolate_on_rows_in_any_order() {
    let tables = "[tables]\nstep = { rows = [[65, 2], [55, 1]], beyond = 'hold' }\nline = { rows = [['f', 0, 0], ['f', 10, 5], ['m', 0, 9]], interpolate = true }";
    check(
        tables,
        &owned(&[
            ("step(64.9 * one)", 1.0),
            ("step(65 * one)", 2.0),
            ("step(99 * one)", 2.0),
            ("line('f', 4 * one)", 2.0),
            ("line('m', 0 * one)", 9.0),
        ]),
    );
}

#[test]
fn strategies_apply_over_subgroups_and_both_over_set() {
    let sandbox = Sandbox::with(
        "parameters = { x = 1, twice = { formula = '2 * x' } }\ntree.all.p = 1\noutcomes.y.at_start = 'twice'\n\
         subgroups = { low.weight = 0.25, high = { weight = 'rest', x = 'x + 10' } }\nstrategies = { usual = {}, tripled.x = '3 * x' }",
    );
    let json = sandbox.run("--set x=2 --draws 2");
    assert_eq!([outcome(&json, 0, "y"), outcome(&json, 1, "y")], [19.0, 57.0]);
    assert_eq!(sandbox.table("out/base_case_subgroups.parquet").only("strategy", "tripled").numbers("y"), [12.0, 72.0]);
    assert_eq!(sandbox.table("out/subgroup_outcomes").only("subgroup", "high").numbers("y"), [24.0, 72.0, 24.0, 72.0]);
}
