//! Draws: their distributions, and that nothing but the seed and the name decides them.

use crate::support::*;

fn with(parameters: &str) -> Sandbox {
    Sandbox::with(&format!("tree.all.p = 1\noutcomes.y.at_start = 1\n[parameters]\n{parameters}"))
}

fn draws(parameters: &str, options: &str) -> Table {
    let sandbox = with(parameters);
    sandbox.run(options);
    sandbox.table("out/parameters")
}

const EVERY_KIND: &str = "\
beta.distribution = 'beta(2, 8)'
thin_beta.distribution = 'beta(0.3, 4)'
gamma.distribution = 'gamma(shape=3, rate=2)'
thin_gamma.distribution = 'gamma(shape=0.5, scale=2)'
lognormal.distribution = 'lognormal(meanlog=0, sdlog=1)'
normal.distribution = 'normal(0, 1)'
logitnormal.distribution = 'logitnormal(mu=0, sigma=1)'
uniform.distribution = 'uniform(0, 1)'
triangular.distribution = 'triangular(0, 1, 3)'
pert.distribution = 'pert(0, 1, 3)'
exponential.distribution = 'exponential(2)'
poisson.distribution = 'poisson(400)'
bernoulli.distribution = 'bernoulli(0.5)'
binomial.distribution = 'binomial(900, 0.3)'
first.distribution = 'dirichlet(g, 3)'
second.distribution = 'dirichlet(g, 0.5)'
left.distribution = 'gamma(shape=2, rate=1)'
right.distribution = 'beta(2, 3)'
";
const CORRELATED: &str = "[[correlations]]\nparameters = ['left', 'right']\ncorrelation = [[1, 0.5], [0.5, 1]]\n";

/// A seed keeps its draws in every release. If this fails, mend the code and not the file.
#[test]
fn golden_draws_never_change() {
    let table = draws(&format!("{EVERY_KIND}{CORRELATED}"), "--draws 1030 --seed 2026");
    let mut lines: Vec<String> = table
        .names
        .iter()
        .map(|name| format!("{name} {:?}", [0, 1, 1029].map(|draw| table.numbers(name)[draw])))
        .collect();
    for case in ["sick-sicker-history", "screening-dalys"] {
        let json = Sandbox::copy_of(&format!("tests/cases/{case}")).run("--individuals 2000 --draws 2");
        lines.push(format!(
            "{case} {:.6} {:.6}",
            outcome(&json, 1, "cost"),
            number(&json["psa"]["strategies"][1]["mean"]["cost"])
        ));
    }
    let golden = std::fs::read_to_string(repository("tests/fixtures/golden-draws.txt")).unwrap();
    assert!(golden.lines().eq(&lines), "the draws are now:\n{}", lines.join("\n"));
}

#[test]
fn a_draw_depends_on_no_thread_count_number_of_draws_or_vector_width() {
    let sandbox = with(&format!("{EVERY_KIND}{CORRELATED}"));
    sandbox.run("--draws 2500 --threads 1");
    let whole = sandbox.table("out/parameters");
    for (width, threads, count) in [("avx512", 5, 2500), ("avx2", 2, 1), ("baseline", 3, 1100), ("scalar", 2, 1100)] {
        Ran::of(
            sandbox
                .command(&format!("run . --out out --force --no-report --draws {count} --threads {threads}"))
                .env("QALYX_SIMD", width),
        )
        .ok();
        assert!(sandbox.table("out/parameters") == whole.head(count), "{width}");
    }
    sandbox.run("--draws 10 --seed 2");
    assert_ne!(sandbox.table("out/parameters").column("normal"), whole.head(10).column("normal"));
}

#[test]
fn adding_reordering_or_fixing_parameters_leaves_the_others_alone() {
    let before = draws(&format!("{EVERY_KIND}{CORRELATED}"), "--draws 200");
    let reversed: Vec<&str> = EVERY_KIND.lines().rev().collect();
    let correlated = CORRELATED.replace("'left', 'right'", "'right', 'left'");
    let after = draws(
        &format!("added.distribution = 'beta(2, 8)'\n{}\n{correlated}", reversed.join("\n")),
        "--draws 200 --set normal=0 --set left=1",
    );
    before
        .names
        .iter()
        .filter(|name| !["normal", "left"].contains(&name.as_str()))
        .for_each(|name| assert_eq!(before.column(name), after.column(name), "{name}"));
    assert_ne!(after.column("added"), after.column("beta"));
}

#[test]
fn every_form_has_the_mean_and_spread_that_it_says() {
    let moments = [
        ("distribution = 'beta(shape1=2, shape2=2)'", 0.5, 0.05f64.sqrt()),
        ("distribution = 'beta(events=2, n=4)'", 0.5, 0.05f64.sqrt()),
        ("distribution = 'beta(mean=0.2, se=0.1)'", 0.2, 0.1),
        ("base_case = 0.2, distribution = 'beta(sd=0.1)'", 0.2, 0.1),
        ("base_case = 0.2, se = 0.1, low = 0.1, high = 0.3, distribution = 'beta'", 0.2, 0.1),
        ("distribution = 'gamma(shape=4, rate=2)'", 2.0, 1.0),
        ("distribution = 'gamma(shape=4, scale=2)'", 8.0, 4.0),
        ("base_case = 9, se = 2, distribution = 'Gamma'", 9.0, 2.0),
        ("distribution = 'lognormal(mean=3, sd=1)'", 3.0, 1.0),
        ("base_case = 2, distribution = 'lognormal(sdlog=0.1)'", 2.0 * 0.005f64.exp(), 0.2015),
        ("low = 1, high = 7, distribution = 'uniform'", 4.0, 3f64.sqrt()),
        ("base_case = 0, low = 0, high = 6, distribution = 'triangular'", 2.0, 2f64.sqrt()),
        ("distribution = 'pert(0, 3, 6)'", 3.0, (9.0f64 / 7.0).sqrt()),
    ];
    let intervals = ["beta", "gamma", "lognormal", "normal", "logitnormal"];
    let rows = moments
        .iter()
        .map(|(cells, ..)| cells.to_string())
        .chain(intervals.map(|family| format!("distribution = '{family}(low=0.1, high=0.6)'")));
    let table = draws(
        &rows.enumerate().map(|(index, cells)| format!("x{index} = {{ {cells} }}\n")).collect::<String>(),
        "--draws 40000",
    );
    for (index, (_, expected, sd)) in moments.into_iter().enumerate() {
        let values = table.numbers(&format!("x{index}"));
        assert_near(mean(&values), expected, 4.5 * sd / 200.0);
        assert_near(covariance(&values, &values).sqrt(), sd, 0.025 * sd);
    }
    for values in (moments.len()..moments.len() + intervals.len()).map(|index| table.numbers(&format!("x{index}"))) {
        [(0.1, 0.025), (0.6, 0.975)].into_iter().for_each(|(end, share)| {
            assert_near(values.iter().filter(|&&value| value < end).count() as f64 / 40_000.0, share, 0.0035)
        });
    }
}

#[test]
fn a_dirichlet_holds_together() {
    let members: String =
        [6, 3, 1, 0].iter().map(|count| format!("x{count}.distribution = 'dirichlet(g, {count})'\n")).collect();
    for (options, first) in [("", 0.6), ("--set x3=0.65", 0.3)] {
        let table = draws(&members, &format!("--draws 40000 {options}"));
        let columns: Vec<Vec<f64>> = table.names[1..].iter().map(|name| table.numbers(name)).collect();
        (0..40_000).for_each(|draw| {
            assert_near(
                columns.iter().map(|column| column[draw]).sum(),
                if options.is_empty() { 1.0 } else { 0.35 },
                1e-14,
            )
        });
        assert_near(mean(&columns[0]), first, 0.004);
        assert_near(mean(&table.numbers("x1")), first / 6.0, 0.004);
        assert!(table.numbers("x0").iter().all(|&value| value == 0.0));
        options.is_empty().then(|| assert_near(covariance(&columns[0], &columns[0]), 0.02182, 0.0007));
    }
}

#[test]
fn covariances_are_met_and_impossible_correlations_refused() {
    let table = draws(
        "a = 1\nb = -2\n[[correlations]]\nparameters = ['b', 'a']\ncovariance = [[4, -0.6], [-0.6, 0.25]]",
        "--draws 40000",
    );
    let (a, b) = (table.numbers("a"), table.numbers("b"));
    for (actual, expected) in [
        (mean(&a), 1.0),
        (mean(&b), -2.0),
        (covariance(&a, &a), 0.25),
        (covariance(&b, &b), 4.0),
        (covariance(&a, &b), -0.6),
    ] {
        assert_near(actual, expected, 0.04 * f64::abs(expected));
    }
    let table = draws(
        &format!("left.distribution = 'uniform(0, 1)'\nright.distribution = 'beta(1, 1)'\n{CORRELATED}"),
        "--draws 40000",
    );
    assert_near(
        12.0 * covariance(&table.numbers("left"), &table.numbers("right")),
        6.0 / std::f64::consts::PI * 0.25f64.asin(),
        0.02,
    );
    let three: String = ["a", "b", "c"].map(|name| format!("{name}.distribution = 'normal(0, 1)'\n")).concat();
    let matrix =
        "[[correlations]]\nparameters = ['a', 'b', 'c']\ncorrelation = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]";
    with(&(three + matrix)).qalyx("check .").refused(&["no parameters can have these correlations"]);
}

#[test]
fn samples_replace_a_distribution_and_wrap_with_a_warning() {
    let sandbox = with("a = { base_case = 2, distribution = 'normal(2, 1)' }\n[[samples]]\nfile = 'posterior.csv'");
    sandbox.edit("model.toml", "at_start = 1", "at_start = 'a + b'");
    sandbox.write("posterior.csv", "a,b,remark\n1,10,first\n2,20,\n3,60,last\n");
    assert_eq!(outcome(&sandbox.try_run("--draws 5").says(&["wrap"]).json(), 0, "y"), 32.0);
    assert_eq!(sandbox.table("out/outcomes").numbers("y"), [11.0, 22.0, 63.0, 11.0, 22.0]);
}
