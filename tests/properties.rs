//! What must hold for any model, on seeded random ones. `QALYX_TEST_MODELS` asks for more of them.

use crate::random_models::{Kind, OLD, model};
use crate::reference;
use crate::support::*;
use std::collections::BTreeMap;

const COHORTS: [Kind; 6] =
    [Kind::ConstantRates, Kind::Rates, Kind::OneJump, Kind::Probabilities, Kind::Shares, Kind::Plain];

fn models(kinds: &[Kind], count: u64) -> impl Iterator<Item = (String, Sandbox)> {
    let count = std::env::var("QALYX_TEST_MODELS").map_or(count, |count| count.parse().unwrap());
    (0..count)
        .flat_map(move |seed| kinds.iter().map(move |&kind| model(seed * 8 + kind as u64, kind)))
        .map(|text| (text.clone(), Sandbox::with(&text)))
}

#[test]
fn every_cohort_path_equals_the_scalar_reference() {
    for (text, sandbox) in models(&COHORTS, 10) {
        let (model, draws) = (text.parse().unwrap(), [0, 37, 69]);
        let base = reference::outcomes(&model, &BTreeMap::new());
        let mut of_draws = Vec::new();
        for options in ["", "--stepwise"] {
            let json = sandbox.run(&format!("--draws 70 {options}"));
            let (parameters, outcomes) = (sandbox.table("out/parameters"), sandbox.table("out/outcomes"));
            if of_draws.is_empty() {
                of_draws.extend(draws.map(|draw| {
                    reference::outcomes(
                        &model,
                        &["a", "b"].map(|name| (name.into(), parameters.numbers(name)[draw])).into(),
                    )
                }));
            }
            for strategy in 0..3 {
                for (name, &expected) in &base[strategy] {
                    let sampled = draws
                        .iter()
                        .zip(&of_draws)
                        .map(|(draw, exact)| (outcomes.numbers(name)[3 * draw + strategy], exact[strategy][name]));
                    for (ours, exact) in sampled.chain([(outcome(&json, strategy, name), expected)]) {
                        assert!(
                            (ours - exact).abs() <= 1e-9 * exact.abs(),
                            "{name} is {ours}, not {exact}, {options} in\n{text}"
                        );
                    }
                }
            }
        }
    }
}

#[test]
fn shares_sum_to_one_on_every_row() {
    for (text, sandbox) in models(&COHORTS, 4) {
        sandbox.run("--draws 0");
        let trace = sandbox.table("out/trace.parquet");
        let states = trace.only("cycle", 0).rows() / 3;
        for row in trace.numbers("share").chunks(states) {
            assert!(
                row.iter().all(|&share| share >= 0.0) && (row.iter().sum::<f64>() - 1.0).abs() < 1e-11,
                "{row:?} in\n{text}"
            );
        }
    }
}

#[test]
fn shorter_cycles_converge_on_exact_counting() {
    for (text, sandbox) in models(&[Kind::ConstantRates], 8) {
        let qalys = |options: &str| {
            outcome(&sandbox.run(&format!("--draws 0 --no-trace --horizon \"7 years\" {options}")), 2, "qaly")
        };
        let exact = qalys("--cycle \"1 year\" --counting exact");
        assert_close(qalys("--cycle \"1 day\" --counting exact"), exact);
        let [year, month, day] = ["year", "month", "day"]
            .map(|unit| (qalys(&format!("--cycle \"1 {unit}\" --counting half-cycle")) / exact - 1.0).abs());
        assert!(
            month < year / 20.0 + 1e-11 && day < month / 100.0 + 1e-11 && day < 1e-5,
            "{year}, {month}, {day} in\n{text}"
        );
    }
}

#[test]
fn a_draw_has_the_same_bits_whatever_its_neighbours_threads_and_vector_width() {
    for (text, sandbox) in models(&COHORTS, 5) {
        sandbox.run("--draws 150 --no-trace --threads 1");
        let whole = sandbox.table("out/outcomes");
        for (width, options, draws) in
            [("avx512", "--threads 3", 150), ("avx2", "", 1), ("baseline", "", 67), ("scalar", "", 67)]
        {
            Ran::of(
                sandbox
                    .command(&format!("run . --out out --force --no-report --no-trace --draws {draws} {options}"))
                    .env("QALYX_SIMD", width),
            )
            .ok();
            assert!(sandbox.table("out/outcomes") == whole.head(3 * draws), "{width} with {draws} draws in\n{text}");
        }
    }
}

#[test]
fn individuals_have_the_reference_as_their_expected_value() {
    for (text, sandbox) in
        models(&[Kind::ConstantRates, Kind::Rates, Kind::OneJump, Kind::Probabilities, Kind::History], 8)
            .chain(models(&[Kind::Attributes], 20))
    {
        let [young, old] =
            [0.0, 1.0].map(|old| reference::outcomes(&text.parse().unwrap(), &[("old".into(), old)].into()));
        let [usual, stepwise] =
            ["", "--stepwise"].map(|options| sandbox.run(&format!("--draws 0 --individuals 20000 {options}")));
        for (strategy, (young, old)) in young.iter().zip(&old).enumerate() {
            for name in young.keys() {
                let exact = young[name] + OLD * (old[name] - young[name]);
                let (ours, error) =
                    (outcome(&usual, strategy, name), number(&usual["base_case"][strategy]["standard_error"][name]));
                assert!(
                    (ours - exact).abs() <= 4.5 * error + 1e-9 * exact.abs(),
                    "{name} is {ours} ± {error}, not {exact}, in\n{text}"
                );
                // From event to event and cycle by cycle, people meet the same luck.
                assert!(
                    (ours - outcome(&stepwise, strategy, name)).abs() <= 1e-9 * ours.abs(),
                    "{name} differs stepwise in\n{text}"
                );
            }
        }
    }
}

#[test]
fn individuals_have_the_same_bits_for_any_threads_and_vector_width() {
    for (text, sandbox) in models(&[Kind::Rates, Kind::OneJump, Kind::History, Kind::Attributes], 3) {
        let run = |width, threads| {
            Ran::of(
                sandbox
                    .command(&format!(
                        "run . --out out --force --no-report --json --draws 3 --individuals 3100 --threads {threads}"
                    ))
                    .env("QALYX_SIMD", width),
            )
            .json()
        };
        let widest = run("avx512", 1);
        [("avx2", 5), ("baseline", 2), ("scalar", 3)]
            .into_iter()
            .for_each(|(width, threads)| assert_eq!(run(width, threads), widest, "{width} in\n{text}"));
    }
}

#[test]
fn each_person_has_the_same_outcomes_from_event_to_event_as_cycle_by_cycle() {
    let mut rounds_otherwise = Vec::new();
    for (text, sandbox) in models(&[Kind::Probabilities, Kind::History, Kind::Attributes], 8) {
        let [usual, stepwise] = ["", "--stepwise"].map(|options| {
            sandbox.run(&format!("--draws 2 --individuals 3000 --save-individuals --no-trace {options}"));
            ["individuals", "outcomes"].map(|table| sandbox.table(&format!("out/{table}")).numbers("cost")).concat()
        });
        let size = usual.iter().fold(0.0, |size, cost| cost.abs().max(size));
        assert!(usual.iter().zip(&stepwise).all(|(a, b)| (a - b).abs() <= 1e-9 * size), "in\n{text}");
        rounds_otherwise.push(f64::from(usual != stepwise));
    }
    assert!(mean(&rounds_otherwise) > 0.6, "most models must take two different ways: {rounds_otherwise:?}");
}
