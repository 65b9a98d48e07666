//! One-way and two-way analyses, thresholds and scenarios.

use crate::support::*;
use serde_json::Value;

fn study(parameters: &str, strategies: &[(&str, &str, &str)], options: &str) -> (Sandbox, Value) {
    let sandbox = Sandbox::with(&decision(parameters, strategies));
    let json = sandbox.qalyx(&format!("sensitivity . --wtp 200 --out out --json {options}")).json();
    (sandbox, json)
}

#[test]
fn a_reversal_shows_in_the_net_benefit() {
    let (sandbox, json) =
        study("x = { base_case = 0.5, low = -1, high = 1 }", &[("old", "0", "0"), ("new", "100 * x", "x")], "");
    assert_eq!(
        json["one_way"],
        serde_json::json!([{ "parameter": "x", "low": -1.0, "high": 1.0, "strategy": "new", "inmb_low": -100.0, "inmb_high": 100.0 }])
    );
    assert!(!sandbox.read("out/report.html").contains("ICER"));
}

#[test]
fn ranges_come_from_distributions_and_a_dirichlet_keeps_its_proportions() {
    let parameters = "n.distribution = 'normal(0, 1)'\nfixed = 1\ntwice = { formula = '2 * n', low = 5, high = 6 }\n\
                      a = { distribution = 'dirichlet(g, 6)', low = 0.2, high = 0.8 }\nb.distribution = 'dirichlet(g, 3)'\nc.distribution = 'dirichlet(g, 1)'";
    let (_, json) = study(parameters, &[("old", "0", "0"), ("new", "twice * fixed", "b")], "");
    let rows = &json["one_way"];
    assert_eq!(each(rows, "parameter"), ["n", "a", "b", "c", "twice"]);
    assert_close(number(&rows[0]["inmb_high"]), 60.0 - 2.0 * 1.959963984540054);
    assert_close(number(&rows[1]["inmb_low"]), 200.0 * 0.8 * 0.75);
    assert_close(number(&rows[4]["inmb_low"]), 55.0);
}

#[test]
fn thresholds_match_closed_forms() {
    let strategies = [("none", "0", "0"), ("some", "100 + price", "x^2"), ("all", "100 * exp(x) + 900", "x^3")];
    let (_, json) = study(
        "x = { base_case = 1, low = 0, high = 2 }\nprice = 0",
        &strategies,
        "--threshold x --threshold price --threshold price=0:50",
    );
    let rows = &json["thresholds"];
    assert_eq!(each(rows, "best_below"), ["none", "some"]);
    assert_eq!(each(rows, "best_above"), ["some", "none"]);
    assert_close(number(&rows[0]["value"]), 0.5f64.sqrt());
    assert_close(number(&rows[1]["value"]), 100.0);
}

#[test]
fn a_narrow_reign_between_two_grid_points_is_found() {
    let strategies = [("low", "x - 0.5042", "0"), ("middle", "-0.0001", "0"), ("high", "0.5042 - x", "0")];
    let (_, json) = study("x = { base_case = 0.1, low = 0, high = 1 }", &strategies, "--threshold x");
    assert_eq!(each(&json["thresholds"], "best_above"), ["middle", "high"]);
    assert_close(number(&json["thresholds"][1]["value"]), 0.5043);
}

#[test]
fn a_two_way_map_has_the_best_strategy_at_each_point() {
    let (sandbox, _) = study(
        "x = { base_case = 1, low = 0, high = 2 }\ny = 0",
        &[("old", "0", "0"), ("new", "y + 0.5", "x")],
        "--two-way x,y=0:300",
    );
    let map = sandbox.table("out/two_way.parquet");
    assert_eq!(map.rows(), 101 * 101);
    map.numbers("x")
        .iter()
        .zip(map.numbers("y"))
        .zip(map.column("best"))
        .for_each(|((x, y), best)| assert_eq!(best == "new", 200.0 * x > y + 0.5));
}

#[test]
fn a_scenario_is_the_run_with_its_changes() {
    let sandbox = Sandbox::copy_of("configs/sick-sicker");
    sandbox.write("wide.csv", "Scenario;c_B;horizon;draws\nCheap and short;6.500,50;20 years;50\nBase case;;;\n");
    let json = sandbox.qalyx("sensitivity . --scenarios wide.csv --json --no-report").json();
    let run = sandbox.run("--set c_B=6500.5 --horizon \"20 years\" --draws 50");
    assert_eq!(
        [&json["scenarios"][0]["base_case"], &json["scenarios"][0]["psa"], &json["scenarios"][1]["psa"]],
        [&run["base_case"], &run["psa"], &Value::Null]
    );
    assert_eq!(json["scenarios"][1]["base_case"], sandbox.run("--draws 0")["base_case"]);
    let json = sandbox.qalyx("sensitivity . --scenarios scenarios.csv --draws 20 --json --no-report").json();
    assert_eq!(json["scenarios"][2]["psa"], sandbox.run("--set r_S1S2=0.2 --set hr_S2=15 --draws 20")["psa"]);
    sandbox.edit("scenarios.csv", "hr_S2", "hr_S3");
    sandbox.qalyx("sensitivity . --scenarios scenarios.csv").refused(&["scenarios.csv:5", "`hr_S3`"]);
}

#[test]
fn a_scenario_table_is_read_in_its_locale_and_its_mistakes_are_named_by_cell() {
    let sandbox = Sandbox::copy_of("configs/sick-sicker");
    let study = |rows: &str| {
        sandbox.write("s.csv", format!("scenario;c_B;horizon;wtp\n{rows}\n"));
        sandbox.qalyx("sensitivity . --scenarios s.csv --draws 30 --out study --force --json --no-report")
    };
    study("Other horizons;;;\nShort;0,5;2,5 years;700").ok().says(&["taken as a heading", "cell A2"]);
    let run = sandbox.run("--set c_B=0.5 --horizon \"2.5 years\" --wtp 700 --draws 30");
    let (base, psa) = (sandbox.table("study/scenarios.parquet"), sandbox.table("study/scenarios_psa.parquet"));
    assert_eq!(base.column("status"), each(&run["base_case"], "status"));
    assert_eq!(psa.column("probability_best"), each(&run["psa"]["strategies"], "probability_best"));
    assert_eq!(psa.column("cost_high")[2], run["psa"]["strategies"][2]["interval"]["cost"][1]);
    assert_eq!([base.numbers("wtp")[0], psa.numbers("evpi")[0]], [700.0, number(&run["psa"]["evpi"])]);
    study("Dearer;20%;;").refused(&["cell B2", "ambiguous"]);
    study("Short;;2 yeers;").refused(&["cell C2"]);
}

#[test]
fn a_change_of_choice_shows_though_every_strategy_still_beats_the_comparator() {
    let parameters = "x = { base_case = 10, low = 5, high = 30 }\ny = { base_case = 1, low = 0.9, high = 1.1 }";
    let sandbox = Sandbox::with(&decision(parameters, &[("none", "0", "0"), ("old", "20", "y"), ("new", "x", "y")]));
    let text = sandbox.qalyx("sensitivity . --wtp 200 --out study").ok().stdout;
    let changes = text.split("\n\n").find(|table| table.contains("change the best")).unwrap();
    assert_eq!(changes.lines().count(), 4, "{changes}");
    assert_eq!(words(changes.lines().nth(2).unwrap()), ["x", "5", "30", "new", "old"]);
    sandbox.qalyx("run . --wtp 200 --out run").ok();
    for tornado in ["study", "run"].map(|folder| sandbox.read(&format!("{folder}/plots/tornado.svg"))) {
        assert!(tornado.contains("new against old") && tornado.contains("Base case: 10<"), "{tornado}");
        assert!(tornado.contains("x (5 to 30)") && !tornado.contains("y (0.9"), "{tornado}");
    }
}

#[test]
fn a_table_that_is_passed_only_away_from_the_base_case_is_warned_of() {
    let model =
        decision("x = { base_case = 1, low = 0, high = 3 }\nz = 0", &[("old", "0", "0"), ("new", "t(x + z) + z", "1")]);
    let sandbox = Sandbox::with(&format!("{model}[tables.t]\nrows = [[0, 1], [2, 5]]"));
    let warnings = |options: &str| {
        let ran = sandbox.qalyx(&format!("sensitivity . --wtp 200 --no-report {options}")).ok().says(&["with x = 3"]);
        ran.stderr.matches("past its last row").count()
    };
    assert_eq!(["", "--two-way x,z=0:1", "--threshold z", "--threshold x"].map(warnings), [1, 2, 2, 1]);
    sandbox.qalyx("run . --wtp 200 --out out").ok();
    assert!(sandbox.read("out/report.html").contains("At the end of a range, the table `t`"));
}
