//! Reference models, whose expected values come from an independent implementation, and the
//! published figures that they reproduce.

use crate::reference;
use crate::support::*;
use serde_json::{Value, json};

/// Each run of a case: its options, and its outcomes by strategy.
fn runs(case: &str) -> Vec<(String, Vec<serde_json::Map<String, Value>>)> {
    let runs: Vec<Value> =
        serde_json::from_slice(&std::fs::read(repository(&format!("tests/cases/{case}/expected.json"))).unwrap())
            .unwrap();
    let options = |run: &Value| run["options"].as_array().unwrap().iter().map(|word| format!("{word} ")).collect();
    runs.iter()
        .map(|run| {
            (
                options(run),
                run["outcomes"]
                    .as_object()
                    .unwrap()
                    .values()
                    .map(|outcomes| outcomes.as_object().unwrap().clone())
                    .collect(),
            )
        })
        .collect()
}

fn case(name: &str) -> Sandbox {
    Sandbox::copy_of(&format!("tests/cases/{name}"))
}

#[test]
fn cohorts_give_their_expected_values_with_and_without_shortcuts() {
    let names: Vec<String> =
        names_in(repository("tests/cases")).into_iter().filter(|name| name != "sick-sicker-history").collect();
    assert_eq!(names.len(), 12);
    for (name, (options, expected)) in names.iter().flat_map(|name| runs(name).into_iter().map(move |run| (name, run)))
    {
        for json in
            ["", "--stepwise"].map(|stepwise| case(name).run(&format!("--draws 0 --no-trace {options} {stepwise}")))
        {
            println!("{name} {options}");
            expected.iter().enumerate().for_each(|(strategy, all)| {
                all.iter().for_each(|(name, value)| assert_close(outcome(&json, strategy, name), number(value)))
            });
        }
    }
}

#[test]
fn individuals_agree_with_the_expected_values() {
    for name in ["sick-sicker-individuals", "sick-sicker-history", "hip", "stroke-tunnel", "screening-dalys"] {
        for (options, expected) in runs(name) {
            let json = case(name).run(&format!("--draws 0 --individuals 200000 {options}"));
            for (strategy, (name, value)) in
                expected.iter().enumerate().flat_map(|(strategy, all)| all.iter().map(move |entry| (strategy, entry)))
            {
                let error = number(&json["base_case"][strategy]["standard_error"][name]);
                assert!(error <= 0.02 * number(value));
                assert_near(outcome(&json, strategy, name), number(value), 4.5 * error + 1e-9);
            }
        }
    }
}

#[test]
fn the_scalar_reference_gives_the_expected_values_too() {
    for name in [
        "cancer",
        "hip",
        "hiv",
        "oncology",
        "screening-dalys",
        "sick-sicker-individuals",
        "smoking",
        "stroke-tunnel",
        "well-ill-dead",
    ] {
        let ours = reference::outcomes(&case(name).read("model.toml").parse().unwrap(), &Default::default());
        runs(name)[0].1.iter().zip(ours).for_each(|(expected, ours)| {
            expected.iter().for_each(|(name, value)| assert_close(ours[name], number(value)))
        });
    }
}

#[test]
fn sick_sicker_gives_the_published_table() {
    let sandbox = case("sick-sicker");
    let json = sandbox.run("--draws 0");
    for (strategy, (cost, qalys)) in
        [(151_580.0, 20.711), (284_805.0, 21.499), (259_100.0, 22.184), (378_875.0, 23.137)].into_iter().enumerate()
    {
        assert_near(outcome(&json, strategy, "cost"), cost, 0.5);
        assert_near(outcome(&json, strategy, "qaly"), qalys, 0.0005);
    }
    assert_eq!(
        each(&json["base_case"], "status"),
        [json!("frontier"), json!("dominated"), json!("frontier"), json!("frontier")]
    );
    let text = sandbox
        .qalyx("run . --draws 100 --no-report")
        .ok()
        .says(&["$72,988", "$125,764", "counting start", "95% intervals", "P(best)"])
        .stdout;
    assert!(text.find("\n  B ") < text.find("\n  A "), "the table is sorted by cost");
}

#[test]
fn the_examples_give_their_published_figures() {
    let example = |name: &str| Sandbox::copy_of(&format!("configs/{name}"));
    let json = example("well-ill-dead").run("");
    assert_near(outcome(&json, 0, "cost"), 16_238.55, 0.005);
    assert_near(outcome(&json, 0, "qaly"), 15.0816, 0.00005);
    assert_near(number(&json["base_case"][0]["undiscounted"]["cost"]), 31_128.64, 0.005);
    assert_near(number(&json["base_case"][0]["undiscounted"]["qaly"]), 27.9098, 0.00005);

    let json = example("hiv").run("--draws 0");
    for (strategy, (cost, years)) in [(44_613.85, 7.979173), (81_026.56, 13.864239)].into_iter().enumerate() {
        assert_near(outcome(&json, strategy, "cost_total"), cost, 0.005);
        assert_near(outcome(&json, strategy, "life_years"), years, 5e-7);
    }
    assert_near(number(&json["base_case"][1]["icer"]), 6_187.307, 0.0005);

    let smoking = example("smoking");
    smoking.run("--draws 0");
    for (strategy, smokers) in
        [("Website", [8_500.0, 7_345.0, 3_956.0]), ("Standard care", [8_800.0, 7_840.0, 4_644.0])]
    {
        let shares =
            smoking.table("out/trace.parquet").only("strategy", strategy).only("state", "Smoking").numbers("share");
        [1, 2, 10]
            .into_iter()
            .zip(smokers)
            .for_each(|(row, smokers)| assert_near(shares[row] * 10_000.0, smokers, 0.5));
    }

    let lecture = example("healthy-sick-dead");
    assert_near(outcome(&lecture.run("--draws 0"), 0, "life_years"), 44.175, 0.0005);
    for (row, published) in [(1, [0.856, 0.138, 0.007]), (75, [0.0, 0.282, 0.718])] {
        let shares = lecture.table("out/trace.parquet").only("strategy", "A").only("cycle", row).numbers("share");
        shares.into_iter().zip(published).for_each(|(share, published)| assert_near(share, published, 0.0005));
    }

    // The published means have Monte Carlo errors of their own, from 10,000 draws.
    let json = example("hip").run("--draws 100000");
    for (row, published) in json["psa"]["strategies"].as_array().unwrap().iter().zip([[512.0, 14.638], [612.0, 14.682]])
    {
        ["cost", "qaly"].into_iter().zip(published).for_each(|(name, mean)| {
            assert_near(number(&row["mean"][name]), mean, 4.5 * number(&row["sd"][name]) / 100.0)
        });
    }
}
