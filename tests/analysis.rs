//! Frontiers, acceptability and the value of information, from our runs and from others' tables.

use crate::support::*;
use serde_json::{Value, json};

fn ranked(strategies: &[(&str, &str, &str)], options: &str) -> (Sandbox, Value) {
    let sandbox = Sandbox::with(&decision("", strategies));
    let json = sandbox.run(options);
    (sandbox, json)
}

/// The analysis of draws whose net benefits are given.
fn of_benefits(benefits: &[(&str, &[i32])]) -> (Sandbox, Value) {
    let rows = benefits.iter().flat_map(|(strategy, values)| {
        values.iter().enumerate().map(move |(draw, value)| format!("{draw},{strategy},0,{value}\n"))
    });
    let sandbox = Sandbox::new();
    sandbox.write("psa.csv", format!("draw,strategy,cost,qaly\n{}", rows.collect::<String>()));
    let json = sandbox.qalyx("analyze psa.csv --wtp 1 --out out --json --no-report").json();
    (sandbox, json["psa"].clone())
}

#[test]
fn extended_dominance_takes_as_many_passes_as_it_needs() {
    let (_, json) = ranked(&[("a", "0", "0"), ("b", "30", "1"), ("c", "70", "2"), ("d", "80", "4")], "");
    assert_eq!(
        each(&json["base_case"], "status"),
        ["frontier", "extendedly dominated", "extendedly dominated", "frontier"]
    );
    assert_eq!(each(&json["base_case"], "icer"), [json!(null), json!(null), json!(null), json!(20.0)]);
    let (_, json) = ranked(&[("a", "0.1", "0.7"), ("b", "0.2", "0.8"), ("c", "0.3", "0.9")], "");
    assert_eq!(json["base_case"][1]["status"], "extendedly dominated", "exactly on a segment");
}

#[test]
fn ties_make_no_phantom_comparator() {
    let (sandbox, json) =
        ranked(&[("a", "100", "5"), ("b", "120", "5"), ("c", "100", "4"), ("copy", "100", "5")], "--draws 3 --wtp 50");
    assert_eq!(each(&json["base_case"], "status"), ["frontier", "dominated", "dominated", "dominated"]);
    assert!(each(&json["base_case"], "icer").iter().all(Value::is_null));
    assert_eq!(each(&json["psa"]["strategies"], "probability_best"), [0.5, 0.0, 0.0, 0.5]);
    assert_eq!(
        sandbox.table("out/ceac.parquet").only("wtp", 0.0).numbers("probability"),
        [1.0 / 3.0, 0.0, 1.0 / 3.0, 1.0 / 3.0]
    );
    sandbox.qalyx("run . --no-report").ok().says(&["identical to a"]);
}

#[test]
fn labels_follow_names_and_not_positions() {
    let (sandbox, json) = ranked(&[("zeta", "0", "1"), ("alpha", "100", "2")], "--draws 2 --wtp 200");
    assert_eq!(json["psa"]["strategies"][1]["strategy"], "alpha");
    assert_eq!(json["psa"]["strategies"][1]["probability_best"], 1.0);
    assert_eq!(
        sandbox.table("out/ceac.parquet").only("wtp", 200.0).only("on_frontier", true).column("strategy"),
        ["alpha"]
    );
    assert_eq!(sandbox.table("out/outcomes").only("strategy", "alpha").numbers("cost"), [100.0; 2]);
    sandbox.qalyx("run . --draws 2 --wtp 200 --out page").ok().says(&["per QALY: alpha."]);
    assert!(
        sandbox.read("page/report.html").contains("alpha is the best choice")
            && sandbox.read("page/plots/frontier.svg").contains("alpha (100 per QALY)")
    );
}

#[test]
fn evpi_is_the_least_expected_loss() {
    let (_, psa) = of_benefits(&[("A", &[10, 0]), ("B", &[0, 6])]);
    assert_eq!((&psa["evpi"], each(&psa["strategies"], "expected_loss")), (&json!(3.0), vec![json!(3.0), json!(5.0)]));
}

#[test]
fn the_frontier_is_not_the_top_of_the_curves() {
    let (sandbox, _) = of_benefits(&[("A", &[0, 0, 0, 0]), ("B", &[-1, -1, -1, 11])]);
    let chosen = sandbox.table("out/ceac.parquet").only("wtp", 1.0).only("on_frontier", true);
    assert_eq!((chosen.column("strategy"), chosen.numbers("probability")), (&[json!("B")][..], vec![0.25]));
}

#[test]
fn being_best_and_beating_the_comparator_are_told_apart() {
    let (_, psa) = of_benefits(&[("A", &[0, 0]), ("B", &[5, 5]), ("C", &[9, 9])]);
    assert_eq!(each(&psa["strategies"], "probability_best"), [0.0, 0.0, 1.0]);
    assert_eq!(each(&psa["strategies"], "probability_better_than_comparator"), [json!(null), json!(1.0), json!(1.0)]);
}

#[test]
fn the_curves_equal_a_plain_count_at_every_threshold() {
    // Whole numbers make many exact ties.
    for spread in ["poisson(3)", "gamma(shape=3, rate=1)"] {
        let parameters = ["a", "b", "c", "d"].map(|name| format!("{name}.distribution = '{spread}'\n")).concat();
        let sandbox = Sandbox::with(&decision(
            &parameters,
            &[("s", "2", "3"), ("t", "a", "b"), ("u", "c", "d"), ("v", "a", "b")],
        ));
        let json = sandbox.run("--draws 3000 --wtp 0.7 --wtp-range 0,4,0.25 --population 100 --population-years 2 --population-discount 0.25");
        let [outcomes, ceac, pairwise, evpi] = ["outcomes", "ceac.parquet", "pairwise.parquet", "evpi.parquet"]
            .map(|name| sandbox.table(&format!("out/{name}")));
        let (costs, effects) = (outcomes.numbers("cost"), outcomes.numbers("qaly"));
        for wtp in evpi.numbers("wtp").into_iter().chain([0.7]) {
            let benefits: Vec<f64> = costs.iter().zip(&effects).map(|(cost, effect)| wtp * effect - cost).collect();
            let over_draws = |value: &dyn Fn(&[f64]) -> f64| benefits.chunks(4).map(value).sum::<f64>() / 3000.0;
            let top = |draw: &[f64]| draw.iter().copied().fold(f64::MIN, f64::max);
            let wins = |strategy: usize| {
                over_draws(&|draw| {
                    f64::from(draw[strategy] == top(draw)) / draw.iter().filter(|&&own| own == top(draw)).count() as f64
                })
            };
            let losses = [0, 1, 2, 3].map(|strategy| over_draws(&|draw| top(draw) - draw[strategy]));
            let least = losses.into_iter().fold(f64::MAX, f64::min);
            if wtp == 0.7 {
                (0..4).for_each(|strategy| {
                    assert_close(number(&json["psa"]["strategies"][strategy]["probability_best"]), wins(strategy))
                });
                assert_close(number(&json["psa"]["population_evpi"]), 180.0 * least);
                continue;
            }
            assert_close(evpi.only("wtp", wtp).numbers("evpi")[0], least);
            for (strategy, loss) in losses.into_iter().enumerate() {
                assert_close(ceac.only("wtp", wtp).numbers("probability")[strategy], wins(strategy));
                assert_close(ceac.only("wtp", wtp).numbers("expected_loss")[strategy], loss);
            }
            assert_close(
                pairwise.only("wtp", wtp).numbers("probability_better_than_comparator")[1],
                over_draws(&|draw| f64::from(draw[2] > draw[0])),
            );
        }
        let dearer_and_better = costs
            .chunks(4)
            .zip(effects.chunks(4))
            .filter(|(cost, effect)| cost[1] >= cost[0] && effect[1] > effect[0])
            .count();
        assert_close(
            number(&json["psa"]["strategies"][1]["quadrants"]["dearer_and_better"]),
            dearer_and_better as f64 / 3000.0,
        );
    }
}

#[test]
fn less_of_a_harm_is_better() {
    let sandbox = Sandbox::with(
        &(decision("", &[("usual", "0", "5"), ("new", "100", "3")]) + "[analysis]\neffect_is = 'harm'\nwtp = 60"),
    );
    let json = sandbox.run("--draws 2");
    assert_eq!([&json["base_case"][1]["icer"], &json["psa"]["strategies"][1]["probability_best"]], [50.0, 1.0]);
}

#[test]
fn without_a_threshold_the_curves_cover_the_icers_and_the_rest_is_null() {
    let (sandbox, json) = ranked(&[("a", "0", "0"), ("b", "73000", "1")], "--draws 2");
    assert!(
        [&json["psa"]["wtp"], &json["psa"]["evpi"], &json["psa"]["strategies"][0]["probability_best"]]
            .iter()
            .all(|value| value.is_null())
    );
    let thresholds = sandbox.table("out/evpi.parquet").numbers("wtp");
    assert_eq!([thresholds[0], thresholds[1], thresholds[thresholds.len() - 1]], [0.0, 1000.0, 110_000.0]);
}

#[test]
fn evppi_matches_closed_forms() {
    let normal_loss = 1.0 / std::f64::consts::TAU.sqrt();
    let parameters = ["x", "y", "z", "idle"].map(|name| format!("{name}.distribution = 'normal(0, 1)'\n")).concat();
    let cases: [(&str, &[(&str, f64)]); 3] = [
        ("3 * x + 4 * y + 2 * z", &[("x", 3.0 * normal_loss), ("x,y", 5.0 * normal_loss), ("idle", 0.0)]),
        // E max(0, x² − 1) is twice the density at 1.
        ("x^2 - 1 + y", &[("x", 2.0 * normal_loss * (-0.5f64).exp())]),
        // Neither tells anything alone.
        ("x * y + z", &[("x", 0.0), ("x,y", 1.0 / std::f64::consts::PI)]),
    ];
    for (gain, groups) in cases {
        let sandbox = Sandbox::with(&decision(&parameters, &[("old", "0", "0"), ("new", "0", gain)]));
        sandbox.run("--draws 60000");
        let asked: String = groups.iter().map(|(group, _)| format!(" --evppi {group}")).collect();
        let json = sandbox.qalyx(&format!("analyze out --wtp 1 --json --no-report{asked}")).json();
        for (found, (group, exact)) in json["psa"]["evppi"].as_array().unwrap().iter().zip(groups) {
            assert_eq!(found["parameters"], json!(group.split(',').collect::<Vec<_>>()));
            assert!(number(&found["standard_error"]) < 0.02);
            assert_near(number(&found["value"]), *exact, 4.5 * number(&found["standard_error"]) + 0.002);
        }
    }
}

#[test]
fn a_stored_run_is_analysed_again_as_it_would_have_run() {
    let sandbox = Sandbox::copy_of("configs/healthy-sick-dead");
    let at_other_threshold = sandbox.run("--draws 500 --wtp 60000");
    sandbox.run("--draws 500");
    std::fs::remove_file(sandbox.path("model.toml")).unwrap();
    assert_eq!(sandbox.qalyx("analyze out --wtp 60000 --json --no-report").json()["psa"], at_other_threshold["psa"]);
    let psa = &sandbox.qalyx("analyze out --effect life_years --json --no-report").json()["psa"]["strategies"];
    let gain = |name: &str| number(&psa[3]["mean"][name]) - number(&psa[0]["mean"][name]);
    assert_close(number(&psa[3]["icer"]), gain("cost") / gain("life_years"));
    sandbox.qalyx("analyze out --effect qualy").refused(&["did you mean `qaly`?"]);
    sandbox.qalyx("analyze out --out out --force").refused(&["cannot replace the run"]);
}

#[test]
fn a_subgroup_of_a_stored_run_can_be_analysed_alone() {
    let sandbox = Sandbox::copy_of("tests/cases/stroke-tunnel");
    sandbox.run("--draws 100 --population 1000 --population-years 2");
    let analyze = |options: &str| sandbox.qalyx(&format!("analyze out --subgroup older --json --no-report {options}"));
    let own = &analyze("--population 300").json()["psa"];
    assert_close(number(&own["population_evpi"]), 600.0 * number(&own["evpi"]));
    let json = analyze("").says(&["not this subgroup's"]).json();
    assert_eq!(json["psa"]["population_evpi"], Value::Null);
    let costs = sandbox
        .table("out/subgroup_outcomes")
        .only("subgroup", "older")
        .only("strategy", "Drug for life")
        .numbers("cost");
    assert_close(number(&json["psa"]["strategies"][2]["mean"]["cost"]), mean(&costs));
}

#[test]
fn another_tools_draws_are_matched_by_number_in_any_shape_and_order() {
    let sandbox = Sandbox::new();
    let gain = |draw: usize| (draw * 37 % 101) as f64 - 50.0;
    let lines = |header: &str, order: &dyn Fn(usize) -> usize, count: usize, line: &dyn Fn(usize) -> String| {
        format!("{header}\n{}", (0..count).map(|row| line(order(row)) + "\n").collect::<String>())
    };
    let long = |row: usize| {
        format!("{},{},{},{}", row / 2, ["A", "B"][row % 2], row % 2 * 3, gain(row / 2) * (row % 2) as f64)
    };
    sandbox.write("long.csv", lines("draw,strategy,spend,utility", &|row| row, 400, &long));
    sandbox.write("shuffled.csv", lines("draw,strategy,spend,utility", &|row| (row * 171 + 1) % 400, 400, &long));
    sandbox.write(
        "wide.csv",
        lines("draw,spend_A,utility_A,spend_B,utility_B", &|row| row, 200, &|draw| {
            format!("{draw},0,0,3,{}", gain(draw))
        }),
    );
    sandbox.write("inputs.csv", lines("draw,x", &|row| row * 77 % 200, 200, &|draw| format!("{draw},{}", gain(draw))));
    sandbox.write("more.csv", lines("x", &|row| row, 201, &|draw| draw.to_string()));
    let analyze = |table: &str, inputs: &str| {
        sandbox.qalyx(&format!(
            "analyze {table} --parameters {inputs} --cost spend --effect utility --wtp 2 --evppi x --json"
        ))
    };
    let json = analyze("long.csv", "inputs.csv").json();
    assert_close(number(&json["psa"]["evppi"][0]["value"]), number(&json["psa"]["evpi"]));
    ["shuffled.csv", "wide.csv"]
        .into_iter()
        .for_each(|table| assert_eq!(analyze(table, "inputs.csv").json(), json, "{table}"));
    analyze("long.csv", "more.csv").refused(&["201 rows", "200 draws"]);
    sandbox.write("wide.csv", sandbox.read("wide.csv") + "Mean,0,0,3,0\n");
    analyze("wide.csv", "inputs.csv").refused(&["`Mean` is not a number"]);
    sandbox.edit("long.csv", "\n7,B,", "\n8,B,");
    analyze("long.csv", "inputs.csv").refused(&["draw 8 of `B` is given twice"]);
}

#[test]
fn a_strategy_whose_columns_are_spelt_another_way_is_not_dropped() {
    let sandbox = Sandbox::new();
    for odd in ["costs_B,qalys_B", "B cost,B QALY", "costs_B,effect_B"] {
        sandbox.write("psa.csv", format!("cost_A,qaly_A,{odd}\n1,1,0,2\n2,1,0,3\n"));
        sandbox.qalyx("analyze psa.csv --no-report").refused(&["`B` may be a strategy", "cell C1"]);
        let json = sandbox.qalyx("analyze psa.csv --cost cost --effect qaly --no-report --json").json();
        assert_eq!(each(&json["psa"]["strategies"], "strategy"), ["A"]);
    }
}
