//! Microsimulation: people's paths, their errors, and what is saved of them.

use crate::support::*;
use crate::traps::model;

#[test]
fn each_person_and_the_mean_agree() {
    for options in ["", "--stepwise"] {
        let sandbox = model("horizon = '3 years'", "probabilities.B.Dead = 1", "per_year.A = 10");
        let json = sandbox.run(&format!("--individuals 4 --save-individuals {options}"));
        assert_eq!(sandbox.table("out/individuals").numbers("y"), [30.0; 4]);
        assert_eq!([outcome(&json, 0, "y"), number(&json["base_case"][0]["standard_error"]["y"])], [30.0, 0.0]);
    }
}

#[test]
fn strategies_that_differ_from_year_five_share_each_persons_first_five_years() {
    for (transitions, options) in
        [("rates", ""), ("rates", "--stepwise"), ("probabilities", ""), ("probabilities", "--stepwise")]
    {
        let rest = format!(
            "define.x = 0.3\nstrategies = {{ usual = {{}}, later.x = 'if(time < 5, x, 0.1)' }}\n{transitions} = {{ A = {{ B = 'x', Dead = 0.05 }}, B.A = 0.4 }}"
        );
        let sandbox = model("horizon = '12 years'", &rest, "per_year.B = 1");
        sandbox.run(&format!("--individuals 1500 --save-events {options}"));
        let [usual, later] = ["usual", "later"].map(|strategy| sandbox.table("out/events").only("strategy", strategy));
        assert!((0..=5).all(|row| {
            ["person", "time", "from", "to"]
                .iter()
                .all(|name| usual.only("cycle", row).column(name) == later.only("cycle", row).column(name))
        }));
        assert!(usual.only("cycle", 5).rows() > 100 && usual.only("cycle", 6).rows() > later.only("cycle", 6).rows());
    }
}

#[test]
fn a_person_is_the_same_whatever_their_number_and_the_threads() {
    let sandbox = Sandbox::copy_of("configs/patients");
    let people = |options: &str| {
        sandbox.run(&format!("--draws 0 --save-individuals {options}"));
        sandbox.table("out/individuals")
    };
    let (many, few) = (people("--individuals 3000 --threads 3"), people("--individuals 1100 --threads 1"));
    assert!(many.head(3 * 1100) == few);
    assert_eq!(few.names, ["person", "strategy", "frailty", "age_0", "sex", "earlier_attacks", "cost", "qaly"]);
    assert_eq!(few.only("person", 7).column("age_0"), few.only("person", 57).column("age_0"));
    assert_eq!(few.only("strategy", "No drug").column("frailty"), few.only("strategy", "Everyone").column("frailty"));
}

#[test]
fn the_reported_errors_and_trace_are_those_of_the_saved_people() {
    let sandbox = Sandbox::copy_of("configs/screening-dalys");
    let json = sandbox.run("--draws 0 --individuals 5000 --save-individuals --save-events");
    let [before, after] = ["No screening", "Screening"]
        .map(|strategy| sandbox.table("out/individuals").only("strategy", strategy).numbers("daly"));
    let gains: Vec<f64> = after.iter().zip(&before).map(|(after, before)| after - before).collect();
    let row = &json["base_case"][1];
    assert_close(number(&row["outcomes"]["daly"]), mean(&after));
    assert_close(number(&row["sd"]["daly"]), covariance(&after, &after).sqrt());
    assert_close(number(&row["standard_error"]["daly"]), (covariance(&after, &after) / 5000.0).sqrt());
    assert_close(number(&row["incremental_standard_error"]["daly"]), (covariance(&gains, &gains) / 5000.0).sqrt());
    let deaths = sandbox.table("out/events").only("strategy", "Screening").only("to", "Dead").numbers("time");
    let dead = sandbox.table("out/trace.parquet").only("strategy", "Screening").only("state", "Dead").numbers("share");
    [0, 7, 40].into_iter().for_each(|year| {
        assert_close(dead[year], deaths.iter().filter(|&&time| time <= year as f64).count() as f64 / 5000.0)
    });
    assert!(deaths.iter().all(|time| time.fract() != 0.0), "moves happen in continuous time");
}

#[test]
fn intervals_cover_the_true_value_95_times_in_100() {
    let sandbox = Sandbox::copy_of("tests/cases/sick-sicker-individuals");
    let exact = outcome(&sandbox.run(""), 0, "qaly");
    let covers = |seed: &u32| {
        let json = sandbox.run(&format!("--individuals 500 --no-trace --seed {seed}"));
        (outcome(&json, 0, "qaly") - exact).abs() <= 1.96 * number(&json["base_case"][0]["standard_error"]["qaly"])
    };
    // Within three standard deviations of 380.
    assert_near((0..400).filter(covers).count() as f64, 380.0, 13.0);
}

#[test]
fn noise_is_warned_of_and_measured_in_a_psa() {
    let sandbox = Sandbox::copy_of("configs/healthy-sick-dead");
    let close_call = number(&sandbox.run("--draws 0 --individuals 3000")["base_case"][3]["icer"]) * 1.02;
    sandbox
        .try_run(&format!("--draws 0 --individuals 3000 --wtp {close_call}"))
        .ok()
        .says(&["noise could change the decision", "individuals would settle it"]);
    assert!(!sandbox.try_run("--draws 0 --individuals 100000 --wtp 10000").ok().stderr.contains("noise"));
    let variance = |json: &serde_json::Value| {
        number(&json["psa"]["strategies"][2]["incremental_net_benefit"]["standard_error"]).powi(2)
    };
    let (cohort, people) = (sandbox.run("--draws 2000"), sandbox.run("--draws 2000 --individuals 1000"));
    assert_near(
        number(&people["psa"]["strategies"][2]["first_order_share"]),
        1.0 - variance(&cohort) / variance(&people),
        0.06,
    );
}

#[test]
fn a_cohort_names_what_needs_individuals() {
    Sandbox::copy_of("configs/patients").try_run("--individuals 0").refused(&["needs individuals", "`frailty`"]);
    Sandbox::copy_of("configs/oncology").try_run("--individuals 10").refused(&["[shares]"]);
}

#[test]
fn an_invalid_probability_names_the_person() {
    let rest = "individuals = { count = 3000, file = 'people.csv' }\ntrackers.years.each_cycle = 'years + dt'\nprobabilities.A.Dead = 'if(years > 2, risk, 0)'";
    let sandbox = model("horizon = '30 years'", rest, "per_year.A = 1");
    sandbox.write("people.csv", "sex,risk\nf,0.1\nm,1.5\nf,0.2\n");
    sandbox.qalyx("check .").refused(&["is 1.5", "cycle 3", "person 1, in `A`, sex = 'm', risk = 1.5, years = 3"]);
}

#[test]
fn individuals_are_checked_only_where_they_are() {
    let sandbox = model("horizon = '5 years'", "probabilities = { A.Dead = 0.5, B.Dead = 7 }", "per_year.A = 1");
    sandbox.try_run("").refused(&["is 7"]);
    sandbox.try_run("--individuals 100").ok();
}

#[test]
fn an_attribute_is_checked_only_in_states_that_the_person_is_in() {
    let sandbox = |transitions: &str| {
        let rest = format!("individuals.file = 'people.csv'\n{transitions}");
        let sandbox = model("horizon = '4 years'", &rest, "per_year = { A = '2 * dose', B = 'time / dose' }");
        sandbox.write("people.csv", "dose\n1\n0\n3\n");
        sandbox
    };
    let never_in_b = sandbox("probabilities.B.Dead = 1");
    never_in_b.run("--save-individuals");
    assert_eq!(never_in_b.table("out/individuals").numbers("y"), [8.0, 0.0, 24.0]);
    sandbox("probabilities.A.B = 1").try_run("").refused(&["person 1, in `B`", "dose = 0"]);
}

#[test]
fn at_the_start_a_tracker_has_its_starting_value() {
    let rest = "rates.A.B = 0.1\nindividuals.attributes.x = 'bernoulli(1)'\ntrackers.n = { start = 'x + 1', on_entry.B = 'n + 1' }";
    let sandbox = crate::traps::model("horizon = '5 years'", rest, "at_start = '100 * n'");
    assert_eq!(outcome(&sandbox.run("--individuals 50"), 0, "y"), 200.0);
}
