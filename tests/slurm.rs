//! `qalyx submit`, against a private Slurm on loopback.

use crate::batches::assert_same_run;
use crate::support::*;
use std::process::Command;

#[test]
fn a_dry_run_prints_both_scripts_and_writes_nothing() {
    let sandbox = Sandbox::copy_of("configs/hip");
    let line = "submit . --shards 4 --partition short --time 1:30:00 --mem 2G --cpus-per-task 8 --sbatch --account=a --seed 7 --out \"it's here\" --dry-run";
    let texts = [
        "#SBATCH --array=0-3",
        "#SBATCH --partition=short",
        "#SBATCH --time=1:30:00",
        "#SBATCH --mem=2G",
        "#SBATCH --cpus-per-task=8",
        "--account=a",
        r"it'\''s here",
        "--seed=7",
        "afterany",
        " merge ",
    ];
    sandbox.qalyx(line).ok().says(&texts);
    assert_eq!(names_in(sandbox.path("")), ["model.toml", "parameters.csv"]);
    sandbox.qalyx("submit . --shards 2500 --dry-run").ok().says(&["--array=0-1000\n", "shard + 1001"]);
    sandbox.qalyx("submit . --shards 2 --partition \"a b\" --dry-run").refused(&["letters"]);
}

#[test]
fn threads_default_to_the_cpus_of_the_job() {
    let sandbox = Sandbox::copy_of("configs/hip");
    Ran::of(sandbox.command("run . --out out --no-report").env("SLURM_CPUS_PER_TASK", "7")).ok();
    assert!(sandbox.read("out/run.json").contains("\"threads\": 7"));
}

#[test]
fn a_cancelled_task_is_made_up_for_by_submitting_again() {
    if !["slurmctld", "slurmd", "sbatch", "munged"].into_iter().all(is_installed) {
        return;
    }
    let sandbox = Sandbox::copy_of("configs/hip");
    let whole = sandbox.qalyx("run . --draws 30000 --set male=1 --out whole --no-report --json").json();
    // The jobs are held, so that the model is edited and a task cancelled before any starts.
    let script = r#"
        set -e
        out="it's a \"100%\" \$run"
        submit() { "$QALYX" submit . --draws 30000 --set male=1 --shards 3 --time 5 --no-report --out "$out" "$@"; }
        submit --sbatch=--hold
        cp model.toml kept.toml
        echo broken > model.toml
        array=$(head -n 1 "$out/slurm/qalyx-jobs.txt")
        scancel "${array}_1"
        squeue --noheader --format=%i --array | xargs -n 1 scontrol release
        while [ -n "$(squeue --noheader)" ]; do sleep 0.2; done
        cp "$out/slurm/merge.log" first-merge.log
        mv kept.toml model.toml
        submit --wait --json > second.json
        submit
        mv "$out" submitted
    "#;
    let ran = Ran::of(
        Command::new("bash")
            .args([&repository("tests/with-slurm"), "sh", "-c", script])
            .env("QALYX", QALYX)
            .current_dir(sandbox.path("")),
    );
    ran.ok().says(&["Submitted 3 of 3", "Submitted 1 of 3", "complete already"]);
    assert!(sandbox.read("first-merge.log").contains("missing: `1/3`"));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&sandbox.read("second.json")).unwrap(), whole);
    assert_same_run(&sandbox, "whole", "submitted");
}
