//! No input makes the program panic, hang or print a NaN.

use crate::support::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const SPLICES: [&str; 30] = [
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "\"rest\"",
    "\"\"",
    "(",
    ")",
    "^",
    "'",
    "\"",
    ",",
    ";",
    "\n",
    "=",
    "[",
    "}",
    "\0",
    "é",
    "time",
    "state_time",
    "state",
    "\"1/0\"",
    "[]",
    "{}",
    "true",
    "0.999999",
    "\"cost\"",
];

fn mutate(rng: &mut ChaCha8Rng, text: &str) -> String {
    let mut pieces: Vec<&str> = text.split_inclusive([' ', ',', '\n', '(', ')']).collect();
    let mut lines: Vec<&str> = text.split_inclusive('\n').collect();
    let (at, other, line) =
        (rng.random_range(0..pieces.len()), rng.random_range(0..pieces.len()), rng.random_range(0..lines.len()));
    let splice = SPLICES[rng.random_range(0..SPLICES.len())];
    let replaced = format!("{splice}{}", pieces[at].chars().last().unwrap_or(' '));
    let revalued = format!("{}= {splice}\n", lines[line].split('=').next().unwrap_or_default());
    match rng.random_range(0..5) {
        0 => pieces[at] = pieces[other],
        1 => pieces[at] = &replaced,
        2 => lines[line] = &revalued,
        3 => lines[line] = "",
        _ => pieces[at] = splice,
    }
    if lines.concat() == text { pieces.concat() } else { lines.concat() }
}

#[test]
fn mutated_examples_run_or_are_refused() {
    let rounds = std::env::var("QALYX_TEST_MODELS").map_or(40, |count| count.parse().unwrap());
    let (mut rng, mut statuses) = (ChaCha8Rng::seed_from_u64(8), [0; 3]);
    for example in examples() {
        let sandbox = Sandbox::copy_of(&format!("configs/{example}"));
        let files: Vec<String> = names_in(sandbox.path("")).into_iter().chain(["model.toml".into()]).collect();
        for round in 0..rounds {
            let name = &files[rng.random_range(0..files.len())];
            let original = sandbox.read(name);
            let code: String =
                original.split_inclusive('\n').filter(|line| !line.starts_with('#') && line.len() > 1).collect();
            let mutated = mutate(&mut rng, &code);
            sandbox.write(name, &mutated);
            let ran = sandbox.qalyx(&format!(
                "run . --out out --force --draws 3 --no-trace {}",
                ["--no-report", "--no-report --individuals 50", "--no-report --cycle \"6 months\"", ""][round % 4]
            ));
            assert!(
                matches!(ran.status, Some(0 | 2)) && !ran.stdout.contains("NaN"),
                "{}{} for\n{mutated}",
                ran.stdout,
                ran.stderr
            );
            statuses[ran.status.unwrap() as usize] += 1;
            sandbox.write(name, original);
        }
    }
    assert!(statuses[0] > 20 && statuses[2] > 20, "{statuses:?}");
}

#[test]
fn damaged_binary_tables_are_refused_or_read() {
    let mut rng = ChaCha8Rng::seed_from_u64(9);
    let sandbox = Sandbox::with("parameters = 'table'\ntree.all.p = 1\noutcomes.y.at_start = 'c'");
    for name in ["parameters.xls", "parameters.ods", "parameters.parquet"] {
        for _ in 0..40 {
            let mut bytes = std::fs::read(repository(&format!("tests/fixtures/{name}"))).unwrap();
            let at = rng.random_range(0..bytes.len());
            if rng.random_bool(0.2) {
                bytes.truncate(at)
            } else {
                bytes[at] = rng.random()
            }
            sandbox.write("table", bytes);
            let ran = sandbox.qalyx("check .");
            assert!(
                matches!(ran.status, Some(0 | 2)) && !ran.stderr.contains("panicked"),
                "{name} at {at}: {}",
                ran.stderr
            );
        }
    }
}

#[test]
fn past_a_limit_the_refusal_is_short() {
    let plain = |rest: String| format!("tree.all.p = 1\noutcomes.y.at_start = 'x0'\n[define]\n{rest}");
    let timed = |states: usize, time: &str, rest: &str| {
        format!(
            "states = {:?}\ntime = {{ {time} }}\noutcomes.y.per_year.0 = 1\n{rest}",
            (0..states).map(|state| state.to_string()).collect::<Vec<_>>()
        )
    };
    let models = [
        plain(format!("x0 = '{}1{}'", "(".repeat(5_000), ")".repeat(5_000))),
        plain(format!("x0 = '{}1'", "1 + ".repeat(100_000))),
        plain(format!("x0 = {}", "[".repeat(100_000))),
        plain((0..20_000).map(|index| format!("x{index} = 'x{} + 1'\n", index + 1)).collect::<String>() + "x20000 = 1"),
        plain(format!("x0 = 1\n#{}", " ".repeat(5 << 20))),
        timed(1_001, "cycle = '1 year', horizon = '1 year'", ""),
        timed(2, "cycle = '1 day', horizon = '9000 years'", ""),
        timed(
            2,
            "cycle = '1 day', horizon = '2000 years'",
            "probabilities = { 0.1 = '1 / (2 + state_time)', 1.0 = 0.1 }",
        ),
    ];
    for model in models {
        let ran = Sandbox::with(&model).qalyx("check .").refused(&["error"]);
        assert!(ran.stderr.len() < 2_000, "{}", ran.stderr);
    }
}
