//! Faults in a model: each is refused or warned of, with its place, its cause and what to do.

use crate::support::*;
use crate::traps::model;

fn with(rest: &str, outcome: &str) -> Sandbox {
    model("horizon = '10 years'", rest, outcome)
}

#[test]
fn each_fault_is_named() {
    let cases: &[(&str, &str, &[&str])] = &[
        ("parameters.p_die = 0.1\nprobabilities.A.Dead = 'p_dei'", "", &["model.toml:3:", "did you mean `p_die`?"]),
        ("probabilities.A.Daed = 0.1", "", &["did you mean `Dead`?"]),
        ("", "per_yaer.A = 1", &["did you mean `per_year`?"]),
        ("define = { a = 'b', b = 'c', c = 'a' }", "", &["a → b → c → a"]),
        ("define = { a = 1, b = 'a' }\nstrategies.s.a = 'b'", "at_start = 'a'", &["circle"]),
        ("probabilities.A.Dead = '0.2 * time'", "", &["from `A` to `Dead` is 1.2", "strategy `base`", "cycle 6"]),
        ("probabilities.B = { A = 0.7, Dead = 0.6 }", "", &["staying in `B`", "-0.3"]),
        ("rates.A.B = '1 - time'", "", &["rate from `A` to `B` is -1", "cycle 2"]),
        ("rates.A.A = 1", "", &["to itself"]),
        ("rates.A.B = 'state_time'", "", &["jumps = \"one\""]),
        ("probabilities = { A.B = 0.5, B.Dead = '0.3 * state_time' }", "", &["1.2", "state_time 4"]),
        ("", "per_year.B = '1 / time'", &["`y` in `B` is infinite"]),
        ("", "per_year.A = 'sqrt(3 - time)'", &["-1 has no square root", "cycle 4"]),
        ("", "per_year.A = '1 < 2 < 3'", &["chain"]),
        ("", "per_cycle.A = 'dt'", &["`per_cycle` cannot depend on `dt`"]),
        ("", "discount = 3", &["must be below 1", "discount_factor"]),
        ("", "discount = 'time'", &["discount_factor"]),
        ("", "at_start = \"strategy == 'bsae'\"", &["no strategy `bsae`", "`base`"]),
        ("", "at_start = \"'text'\"", &["a number is needed"]),
        ("", "at_start = 'apply_hr(2, 1)'", &["`p` of `apply_hr` is 2"]),
        ("outcomes.z.at_start = 0", "total = '1 / z'", &["the outcome `y` is infinite"]),
        ("probabilities.A.B = 0.1", "counting = 'exact'", &["needs [rates]"]),
        ("start = { A = 0.5, B = 0.4 }", "", &["sum to 0.9"]),
        ("tree = { a = { p = 0.5, to = 'A' }, b = { p = 0.6, to = 'B' } }", "", &["sum to 1.1"]),
        ("subgroups = { a.weight = 0.5, b.weight = 0.6 }", "", &["weights sum to 1.1"]),
        ("tables.t.rows = [[5, 1]]", "per_year.A = 't(time)'", &["starts at key 5"]),
        (
            "tables.t = { rows = [[0, 1], [5, 1]], beyond = 'error' }",
            "per_year.A = 't(time)'",
            &["ends at key 5", "cycle 6"],
        ),
        ("tables.t.rows = [[5, 1], [5, 2]]", "", &["same keys"]),
        ("shares = { A = 'exp(-time)', B = 'rest' }", "on_entry.A = 1", &["never falls"]),
        ("rates = { A = { B = 1e17, Dead = 0.5 }, B.A = 1e17 }", "per_year.A = 1", &["too large", "1e10"]),
        ("", "at_start = 'max(1,000, 5)'", &["thousands"]),
        ("parameters.time = 1", "", &["reserved"]),
        ("parameters.x = 1\ndefine.x = 2", "", &["given twice"]),
        ("parameters.x.distribution = 'gamma(2, 3)'", "", &["ambiguous"]),
        ("parameters.x = { base_case = 1, se = 0.1, distribution = 'lognormal' }", "", &["ambiguous"]),
        ("parameters.x.distribution = 'beta(mean=0.9, sd=0.4)'", "", &["sd must be under 0.3"]),
        (
            "parameters = { x.distribution = 'normal(0, 1)', z.distribution = 'normal(x, 1)' }",
            "",
            &["must be a constant"],
        ),
        ("parameters.x.distribution = 'dirichlet(g, 1)'", "", &["one member only"]),
    ];
    for (rest, outcome, texts) in cases {
        with(rest, outcome).qalyx("check .").refused(texts).says(&["= help:"]);
    }
}

#[test]
fn each_doubt_is_warned_of() {
    let cases: &[(&str, &str, &str)] = &[
        (
            "parameters.m = 6\nindividuals.attributes.z = 'normal(m, 5)'\nstrategies.s.m = 8",
            "at_start = 'z'",
            "does not change the distribution of `z`",
        ),
        ("outcomes.daly = {}\nanalysis.effect = 'daly'", "", "more of `daly` is taken to be better"),
        ("parameters.spare = 1", "", "`spare` is never used"),
        (
            "parameters.x = { base_case = 5, distribution = 'gamma(shape=100, rate=0.2)' }",
            "at_start = 'x'",
            "far from its distribution",
        ),
        ("parameters.p_x.distribution = 'normal(0.1, 0.1)'", "at_start = 'p_x'", "can leave its range"),
        ("parameters.c_x = -1", "at_start = 'c_x'", "marks a cost"),
        ("parameters.x = { base_case = 0.4, formula = '1 / 3' }", "at_start = 'x'", "not its base case 0.4"),
        ("rates.A.Dead = 1", "on_entry.B = 1", "cannot happen"),
        ("tables.t.rows = [[0, 1], [5, 1]]", "per_year.A = 't(time)'", "past its last row"),
        ("tables.t.rows = [[0, 1], [5, 1]]", "at_start = 't(6)'", "past its last row"),
        ("probabilities.A.B = 'exit_prob(weibull(1, 90), 12 * time)'", "", "multiple of a clock"),
    ];
    for (rest, outcome, text) in cases {
        let json = with(rest, outcome).qalyx("check . --json").says(&[text]).json();
        assert_eq!(json["warnings"].as_array().unwrap().len(), 1, "{json}");
    }
    model("cycle = '1 month'\nhorizon = '1 year'", "probabilities.A.B = 'rate_to_prob(0.1)'", "")
        .qalyx("check .")
        .ok()
        .says(&["rate_to_prob(r, dt)"]);
}

#[test]
fn what_cannot_occur_is_no_fault() {
    let quiet = [
        ("probabilities = { A.B = 0.5, B.Dead = '0.5 * (state_time + 1)' }", "per_year.B = 1"),
        ("probabilities = { A.B = 0.5, B.Dead = 'state_time / 8' }", "per_year.B = 1"),
        ("tables.t = { rows = [[0, 0], [9, 0.1]], beyond = 'error' }\nrates.A.B = 't(time)'", "per_year.A = 't(time)'"),
        ("tables.t.rows = [[0, 1], [5, 1]]", "per_year.A = 'if(time < 5, t(time), 0)'"),
        ("parameters.x = { base_case = 0.33, formula = '1 / 3' }", "at_start = 'x'"),
    ];
    quiet.into_iter().for_each(|(rest, outcome)| {
        drop(with(rest, outcome).qalyx("check .").ok().says(&["No errors and no warnings"]))
    });
}

#[test]
fn check_lists_every_error_at_once() {
    let sandbox = with("parameters = 'p.csv'\nprobabilities = { A.B = 'nothing', B.Dead = 1.5 }", "per_year.A = '1 +'");
    sandbox.write("p.csv", "param,base_case,distribution\nx,1,betta(1; 2)\n");
    let ran =
        sandbox.qalyx("check . --json").refused(&["`nothing`", "1.5", "did you mean `beta`?", "p.csv:2", "cell C2"]);
    assert_eq!(serde_json::from_str::<serde_json::Value>(&ran.stdout).unwrap()["errors"].as_array().unwrap().len(), 4);
}

#[test]
fn an_invalid_draw_stops_the_run_or_is_dropped_for_all_strategies() {
    let rest = "parameters.x.distribution = 'normal(0.5, 0.2)'\nstrategies = { safe.x = 0.1, risky = {} }\nprobabilities.A.Dead = 'x'";
    let sandbox = with(rest, "per_year.A = 1");
    let json = sandbox.run("--draws 3000 --invalid skip");
    let (skipped, kept) = (sandbox.table("out/skipped"), sandbox.table("out/parameters"));
    assert!(
        skipped.rows() > 10
            && skipped.numbers("x").iter().all(|x| !(0.0..=1.0).contains(x))
            && kept.numbers("x").iter().all(|x| (0.0..=1.0).contains(x))
    );
    assert_eq!([&json["psa"]["skipped"], &json["psa"]["draws"]], [skipped.rows(), 3000 - skipped.rows()]);
    assert_eq!(json["psa"]["skipped_draws"].as_array().unwrap(), skipped.column("draw"));
    assert_eq!(sandbox.table("out/outcomes").only("strategy", "safe").column("draw"), kept.column("draw"));
    let first = format!("in draw {}, with x = ", skipped.column("draw")[0]);
    [1, 4].into_iter().for_each(|threads| {
        drop(sandbox.try_run(&format!("--draws 3000 --threads {threads}")).refused(&[
            &first,
            "strategy `risky`",
            "--invalid skip",
        ]))
    });
}

#[test]
fn a_table_passed_only_in_some_draws_is_warned_of() {
    let sandbox =
        with("parameters.x.distribution = 'uniform(0, 8)'\ntables.t.rows = [[0, 1], [5, 1]]", "at_start = 't(x)'");
    sandbox.qalyx("check .").ok().says(&["no warnings"]);
    sandbox.try_run("").ok().says(&["past its last row"]);
}

#[test]
fn a_rate_taken_for_a_probability_or_a_factor_is_warned_of() {
    let check = |rest: &str, outcome: &str| with(rest, outcome).qalyx("check .");
    let curve = "(exponential(0.1), time)";
    check(&format!("probabilities.A.B = '2 * exit_rate{curve}'"), "").ok().says(&["this is a rate per year"]);
    check(&format!("rates.A.B = 'min(1, exit_prob{curve})'"), "").ok().says(&["this is a cycle's probability"]);
    for sound in [
        format!("probabilities.A.B = '1 - exp(-exit_rate{curve})'"),
        format!("probabilities.A.B = '0.1 * hazard{curve} / hazard(weibull(1, 9), time)'"),
        format!("rates.A.B = 'prob_to_rate(exit_prob{curve}, dt)'"),
    ] {
        check(&sound, "").says(&["No errors and no warnings"]);
    }
    check("", "per_year.A = 1\ndiscount_factor = 0.03").ok().says(&["looks like a rate"]);
    check("", "per_year.A = 1\ndiscount_factor = '1 - 2 * time'").refused(&["discount factor", "cannot be negative"]);
    check("parameters.x = { base_case = 0.2, distribution = 'beta(0.2, 0.05)' }", "per_year.A = 'x'")
        .ok()
        .says(&["are shapes", "the mean 0.8"]);
}
