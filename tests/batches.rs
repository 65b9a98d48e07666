//! Resuming, sharding and merging: nothing finished is lost, and no digit changes.

use crate::support::*;
use rand::{RngExt, SeedableRng};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

const QUIET: &str = "--no-report --no-trace --json";

fn hip() -> Sandbox {
    Sandbox::copy_of("configs/hip")
}

fn start(sandbox: &Sandbox, line: &str) -> Child {
    sandbox.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

pub fn wait_until(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(120), "the wait has no end");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Every row of every table that both runs must have.
#[track_caller]
pub fn assert_same_run(sandbox: &Sandbox, a: &str, b: &str) {
    let is_table = |name: &String| {
        name.ends_with(".parquet")
            || ["parameters", "outcomes", "subgroup_outcomes", "noise", "skipped", "individuals", "events"]
                .contains(&name.as_str())
    };
    let [names, others] =
        [a, b].map(|folder| names_in(sandbox.path(folder)).into_iter().filter(is_table).collect::<Vec<_>>());
    assert!(names == others && names.len() > 1, "{names:?} and {others:?}");
    names.iter().for_each(|name| {
        assert!(sandbox.table(&format!("{a}/{name}")) == sandbox.table(&format!("{b}/{name}")), "{name} differs")
    });
}

/// The most memory that a command is seen to hold.
#[cfg(target_os = "linux")]
pub fn peak_megabytes(sandbox: &Sandbox, line: &str) -> u64 {
    let (mut child, mut peak) = (start(sandbox, line), 0);
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        peak = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok())
            .unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success() && peak > 0);
    peak / 1024
}

#[cfg(target_os = "linux")]
#[test]
fn memory_does_not_grow_with_draws_or_people() {
    let sandbox = hip();
    for (few, many) in [("--draws 3e5", "--draws 3e6"), ("--draws 0 --individuals 1e6", "--draws 0 --individuals 2e7")]
    {
        let [few, many] =
            [few, many].map(|size| peak_megabytes(&sandbox, &format!("run . --out out --force --threads 2 {size}")));
        assert!(many < few + 40 && many < 300, "{few} MB, then {many} MB");
    }
}

#[test]
fn a_run_killed_at_any_moment_resumes_to_the_same_rows() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(6);
    for size in ["--draws 70000", "--draws 0 --individuals 60000 --save-events", "--draws 6 --individuals 300000"] {
        let (sandbox, began) = (hip(), Instant::now());
        let whole = sandbox.qalyx(&format!("run . --out whole {size} {QUIET}")).json();
        let duration = began.elapsed();
        for round in 0..5 {
            let line = format!("run . --out broken{round} --resume {size} {QUIET}");
            for _ in 0..3 {
                let mut child = start(&sandbox, &format!("{line} --threads {}", rng.random_range(1..4)));
                std::thread::sleep(duration.mul_f64(rng.random_range(0.0..0.8)));
                child.kill().and_then(|()| child.wait()).unwrap();
            }
            assert_eq!(sandbox.qalyx(&line).json(), whole);
            assert_same_run(&sandbox, "whole", &format!("broken{round}"));
        }
    }
}

#[test]
fn resume_extends_a_run_and_redoes_damaged_parts() {
    let sandbox = hip();
    let whole = sandbox.qalyx(&format!("run . --out whole --draws 40000 {QUIET}")).json();
    sandbox.qalyx(&format!("run . --out grown --draws 1001 --csv {QUIET}")).ok();
    assert_eq!(sandbox.qalyx(&format!("run . --out grown --draws 40000 --resume --threads 1 {QUIET}")).json(), whole);
    assert_eq!(sandbox.read("grown/draws.csv").lines().count(), 40_001, "exports are brought up to date");
    let damages: [fn(&mut Vec<u8>); 2] = [|bytes| bytes.truncate(bytes.len() / 2), |bytes| bytes[100] ^= 1];
    for (table, damage) in ["outcomes", "parameters"].into_iter().zip(damages) {
        let part = format!("grown/{table}/{}", names_in(sandbox.path(&format!("grown/{table}")))[1]);
        let mut bytes = std::fs::read(sandbox.path(&part)).unwrap();
        damage(&mut bytes);
        sandbox.write(&part, bytes);
        sandbox.qalyx("analyze grown").refused(&["is damaged", "--resume"]);
        assert_eq!(sandbox.qalyx(&format!("run . --out grown --resume {QUIET}")).says(&["made again"]).json(), whole);
        assert_same_run(&sandbox, "whole", "grown");
    }
    std::fs::remove_file(sandbox.path("grown/outcomes").join(&names_in(sandbox.path("grown/outcomes"))[0])).unwrap();
    sandbox.qalyx("analyze grown").refused(&["lacks draws 0 to"]);
}

#[test]
fn resume_removes_a_table_that_it_does_not_write_again() {
    let sandbox = hip();
    sandbox.qalyx(&format!("run . --out grown --draws 100 --evppi b_new {QUIET}")).ok();
    assert!(sandbox.path("grown/evppi.parquet").exists());
    sandbox.qalyx(&format!("run . --out grown --draws 200 --resume {QUIET}")).ok();
    assert!(!sandbox.path("grown/evppi.parquet").exists(), "a stale table is gone");
}

#[test]
fn resume_names_what_differs() {
    let sandbox = Sandbox::copy_of("configs/sick-sicker");
    sandbox.run("--draws 100");
    let resume = |options: &str| sandbox.qalyx(&format!("run . --out out --resume {options}"));
    let changes = [
        ("--seed 2", "seed"),
        ("--set c_A=1", "--set"),
        ("--cycle \"1 day\"", "--cycle"),
        ("--counting end", "--counting"),
        ("--draws 50", "--draws"),
        ("--individuals 5", "--individuals"),
    ];
    changes.into_iter().for_each(|(options, name)| drop(resume(options).refused(&[name, "cannot be continued"])));
    resume("--threads 3 --xlsx --wtp 5").ok();
    sandbox.edit("parameters.csv", "0.002", "0.0021");
    resume("").refused(&["parameters.csv has changed"]);
    assert_eq!(sandbox.qalyx("run out/inputs --out out --resume --json").json()["psa"]["draws"], 100);
}

#[cfg(unix)]
#[test]
fn a_signal_stops_the_run_and_keeps_even_part_of_a_slow_draw() {
    let sandbox = hip();
    for (signal, size, saved) in [
        ("TERM", "--draws 1e9", "out/outcomes"),
        ("INT", "--draws 0 --individuals 1e10", "out/bookkeeping/base-case.json"),
    ] {
        let child = start(&sandbox, &format!("run . --out out --force {size} {QUIET}"));
        wait_until(|| sandbox.path(saved).exists());
        sandbox.qalyx(&format!("run . --out out --resume {size}")).refused(&["another process"]);
        Ran::of(std::process::Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())])).ok();
        let output = child.wait_with_output().unwrap();
        assert!(
            output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("--resume --out out")
        );
        sandbox.qalyx("analyze out").refused(&["incomplete"]);
    }
}

#[test]
fn a_slow_draw_goes_on_from_its_saved_people() {
    let (sandbox, line) =
        (hip(), format!("run . --draws 1 --individuals 6e6 --stepwise --threads 1 {QUIET} --resume --out"));
    let mut child = start(&sandbox, &format!("{line} broken"));
    wait_until(|| ["broken/bookkeeping/draw.json", "broken/outcomes"].iter().any(|saved| sandbox.path(saved).exists()));
    child.kill().and_then(|()| child.wait()).unwrap();
    let line = line.replace("--threads 1", "");
    assert_eq!(sandbox.qalyx(&format!("{line} broken")).json(), sandbox.qalyx(&format!("{line} whole")).json());
}

#[cfg(unix)]
#[test]
fn a_failed_write_is_explained_and_can_be_resumed() {
    let sandbox = hip();
    let whole = sandbox.qalyx(&format!("run . --out whole --draws 50000 {QUIET}")).json();
    let limited = format!("ulimit -f 200; exec \"$0\" run . --out out --draws 50000 {QUIET}");
    let ran = Ran::of(std::process::Command::new("sh").args(["-c", &limited, QALYX]).current_dir(sandbox.path("")));
    assert_eq!(ran.says(&["cannot write out/parameters", "--resume"]).status, Some(1));
    assert_eq!(sandbox.qalyx(&format!("run . --out out --resume {QUIET}")).json(), whole);
    assert_same_run(&sandbox, "whole", "out");
    assert_eq!(sandbox.qalyx("run . --out model.toml/below").says(&["cannot create"]).status, Some(1));
}

#[test]
fn merged_shards_are_the_single_run() {
    let sizes = [
        ("stroke-tunnel", "--draws 700 --invalid skip"),
        ("hip", "--draws 2 --individuals 1500"),
        ("patients", "--draws 0 --individuals 7000 --save-individuals --save-events"),
        ("hip", "--draws 0"),
    ];
    for (example, size) in sizes {
        let sandbox = Sandbox::copy_of(&format!("configs/{example}"));
        let whole = sandbox.qalyx(&format!("run . --out whole {size} --no-report --json")).json();
        let together: Vec<Child> =
            (0..3).map(|shard| start(&sandbox, &format!("run . --out shared --shard {shard}/3 {size}"))).collect();
        together.into_iter().for_each(|mut child| assert!(child.wait().unwrap().success()));
        (0..2).for_each(|shard| drop(sandbox.qalyx(&format!("run . --out part{shard} --shard {shard}/2 {size}")).ok()));
        std::fs::remove_file(sandbox.path("model.toml")).unwrap();
        for (line, folder) in [("merge shared", "shared"), ("merge part1 part0 --out joined", "joined")] {
            assert_eq!(sandbox.qalyx(&format!("{line} --no-report --json")).json(), whole, "{size}");
            assert_same_run(&sandbox, "whole", folder);
        }
    }
}

#[test]
fn merge_names_missing_doubled_and_mismatched_shards() {
    let sandbox = hip();
    for (folder, options) in
        [("a", "0/3"), ("b", "1/3"), ("again", "1/3"), ("c", "2/3"), ("other", "2/3 --seed 9"), ("halved", "1/2")]
    {
        sandbox.qalyx(&format!("run . --draws 300 --out {folder} --shard {options}")).ok();
    }
    sandbox.qalyx("merge a b").refused(&["missing: `2/3`"]);
    sandbox.qalyx("merge a b c again").refused(&["shard 1/3 is doubled", "again"]);
    sandbox.qalyx("merge a b other").refused(&["other", "seed"]);
    sandbox.qalyx("merge a halved").refused(&["number of shards"]);
    sandbox.qalyx("analyze a").refused(&["incomplete"]);
    sandbox.qalyx("run . --draws 300 --out a --shard 0/3").refused(&["already holds shard 0/3"]);
    sandbox.qalyx("run . --out d --shard 3/3").refused(&["no shard 3/3"]);
    std::fs::remove_dir_all(sandbox.path("c/parameters")).unwrap();
    sandbox.qalyx("merge a b c").refused(&["unfinished or damaged: `2/3`"]);
    sandbox.qalyx("run . --out c --shard 2/3 --resume").ok();
    sandbox.qalyx("merge a b c --no-report").ok();
}

#[test]
fn two_processes_cannot_write_one_shard() {
    let (sandbox, line) = (hip(), "run . --out out --draws 1e9 --resume --shard 1/4");
    let mut child = start(&sandbox, line);
    wait_until(|| sandbox.path("out/shards/1-of-4.json").exists());
    let second = sandbox.qalyx(line);
    child.kill().and_then(|()| child.wait()).unwrap();
    second.refused(&["another process is writing shard 1/4"]);
}

#[test]
fn a_moved_run_reproduces_itself_with_tables_from_outside_its_folder() {
    let sandbox = Sandbox::copy_of("configs/sick-sicker");
    sandbox.write("inner/model.toml", sandbox.read("model.toml").replace("parameters.csv", "../parameters.csv"));
    let first = sandbox.qalyx(&format!("run inner --draws 50 --out first {QUIET}")).json();
    std::fs::remove_file(sandbox.path("parameters.csv"))
        .and_then(|()| std::fs::rename(sandbox.path("first"), sandbox.path("moved")))
        .unwrap();
    assert_eq!(sandbox.qalyx(&format!("run moved/inputs --draws 50 {QUIET}")).json(), first);
}

/// The fixture was written by the first release. It must open in every later one.
#[test]
fn a_run_of_format_1_opens_and_a_newer_one_is_refused() {
    let (sandbox, fixture) = (Sandbox::new(), repository("tests/fixtures/run-format-1"));
    let json = sandbox.qalyx(&format!("analyze {fixture:?} --evppi hr_drug --json")).json();
    let stored: serde_json::Value =
        serde_json::from_slice(&std::fs::read(repository("tests/fixtures/run-format-1.json")).unwrap()).unwrap();
    for field in ["strategy", "mean", "sd", "status", "icer", "probability_best"] {
        assert_eq!(each(&json["psa"]["strategies"], field), each(&stored["psa"]["strategies"], field));
    }
    assert_eq!([&json["psa"]["draws"], &json["psa"]["evpi"]], [&stored["psa"]["draws"], &stored["psa"]["evpi"]]);
    sandbox.write("newer/run.json", r#"{"format": 2}"#);
    sandbox.qalyx("analyze newer").refused(&["run format 2", "newer version"]);
}
