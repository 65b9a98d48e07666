//! The kernels one at a time: each model here spends nearly all its time in one of them.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use qalyx_engine::{Model, Overrides, RunOptions};

const CHAIN: &str = "states = ['A', 'B', 'C', 'D']\noutcomes.y = { discount = 0.03, per_year = { A = 1, B = 0.7, C = 0.4 } }\nparameters.x.distribution = 'uniform(0.5, 1)'";
const DAILY: &str = "time = { cycle = '1 day', horizon = '10 years' }";
const YEARLY: &str = "time = { cycle = '1 year', horizon = '40 years' }";

/// Each kernel's name, its model, and its draws; without draws, a million people.
fn workloads() -> Vec<(&'static str, String, u64)> {
    let chain = |time: &str, table: &str, first: &str| {
        format!("{CHAIN}\n{time}\n[{table}]\nA = {{ B = '{first}', D = 0.01 }}\nB = {{ A = 0.2, C = 0.1 }}\nC.D = 0.1")
    };
    let sampler = |distribution: &str| {
        let rows: String = (0..20).map(|index| format!("x{index}.distribution = '{distribution}'\n")).collect();
        format!("tree.all.p = 1\noutcomes.y.at_start = 'x0'\n[parameters]\n{rows}")
    };
    vec![
        ("sample normals", sampler("normal(0, 1)"), 30_000),
        ("sample gammas", sampler("gamma(shape=5, rate=1)"), 30_000),
        ("sample betas", sampler("beta(2, 8)"), 30_000),
        ("tape", chain(DAILY, "probabilities", "exit_prob(weibull(1 + x, 5), time) * inv_logit(x * time)"), 2_048),
        ("step", chain(DAILY, "probabilities", "x / (10 + time)"), 2_048),
        ("series", chain(DAILY, "rates", "x * time"), 2_048),
        ("scaling and squaring", chain(YEARLY, "rates", "x * 1e4 * (1 + time)"), 8_192),
        ("skip", chain(DAILY, "rates", "x * floor(time)"), 30_000),
        (
            "tunnel",
            chain(&DAILY.replace("day", "week"), "probabilities", "0.1")
                .replace("C.D = 0.1", "C.D = 'x / (2 + state_time)'"),
            512,
        ),
        ("people by events", chain(YEARLY, "probabilities", "0.1"), 0),
        ("people with a past", chain(YEARLY, "probabilities", "0.2 / (1 + state_time)"), 0),
        (
            "people in lanes",
            chain(YEARLY, "probabilities", "risk") + "\n[individuals.attributes]\nrisk = 'beta(2, 18)'",
            0,
        ),
    ]
}

fn kernels(criterion: &mut Criterion) {
    let (folder, mut group) = (tempfile::tempdir().unwrap(), criterion.benchmark_group("kernels"));
    group.sample_size(10);
    for (name, text, draws) in workloads() {
        std::fs::write(folder.path().join("model.toml"), text).unwrap();
        let (mut overrides, mut options, people) =
            (Overrides::default(), RunOptions::default(), if draws == 0 { 1_000_000 } else { 0 });
        (overrides.individuals, options.draws, options.no_trace) = (Some(people), Some(draws), true);
        (options.output.folder, options.output.force, options.output.no_report) =
            (Some(folder.path().join("out")), true, true);
        let model = Model::load(folder.path(), &overrides).unwrap();
        group.throughput(Throughput::Elements(draws + people));
        group.bench_function(name, |bencher| bencher.iter(|| qalyx_engine::run(&model, &options, &()).unwrap()));
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
