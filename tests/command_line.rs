//! The commands themselves: folders, output streams, examples and help.

use crate::support::*;
use serde_json::Value;

#[test]
fn a_run_folder_has_the_documented_tables() {
    let sandbox = Sandbox::copy_of("configs/smoking");
    let json = sandbox.run("");
    let tables: [(&str, &[&str], usize); 6] = [
        ("base_case.parquet", &["strategy", "cost", "qaly", "cost_undiscounted", "qaly_undiscounted"], 2),
        ("trace.parquet", &["strategy", "cycle", "time", "state", "share"], 2 * 11 * 2),
        ("parameters", &["draw", "p_quit_web", "p_quit_soc", "p_relapse", "u_smoking"], 1000),
        ("outcomes", &["draw", "strategy", "cost", "qaly"], 2000),
        ("ceac.parquet", &["wtp", "strategy", "probability", "expected_nmb", "expected_loss", "on_frontier"], 302),
        ("evpi.parquet", &["wtp", "evpi"], 151),
    ];
    for (name, columns, rows) in tables {
        let table = sandbox.table(&format!("out/{name}"));
        assert_eq!(
            (table.names.iter().map(String::as_str).collect::<Vec<_>>(), table.rows()),
            (columns.to_vec(), rows)
        );
    }
    let qalys = sandbox.table("out/outcomes").only("strategy", "Website").numbers("qaly");
    assert_close(number(&json["psa"]["strategies"][1]["mean"]["qaly"]), mean(&qalys));
    assert_close(number(&json["psa"]["strategies"][1]["sd"]["qaly"]), covariance(&qalys, &qalys).sqrt());
    let low = number(&json["psa"]["strategies"][1]["interval"]["qaly"][0]);
    assert_eq!(qalys.iter().filter(|&&qalys| qalys < low).count(), 25);
    let manifest: Value = serde_json::from_str(&sandbox.read("out/run.json")).unwrap();
    assert!(
        manifest["format"] == 1
            && manifest["complete"] == true
            && manifest["seed"] == 1
            && manifest["inputs"]["model.toml"].as_str().unwrap().len() == 64
    );
    assert!(sandbox.run("--draws 0")["psa"].is_null() && !sandbox.path("out/outcomes").exists());
}

#[test]
fn earlier_results_are_replaced_only_with_force_and_other_files_never() {
    let sandbox = Sandbox::copy_of("configs/smoking");
    (0..2).for_each(|_| drop(sandbox.qalyx("run . --no-report").ok()));
    assert_eq!(
        names_in(sandbox.path("results")),
        ["smoking-cessation-website-queen-s-univer-001", "smoking-cessation-website-queen-s-univer-002"]
    );
    sandbox.qalyx("run . --out out").ok();
    sandbox.qalyx("run . --out out").refused(&["--force", "--resume"]);
    let own = [
        "out/notes.txt",
        "out/plots/mine.svg",
        "out/outcomes/part-mine.parquet",
        "out/inputs/mine.csv",
        "out/results.xlsx",
    ];
    own.iter().for_each(|name| sandbox.write(name, "mine"));
    sandbox.run("--draws 10");
    sandbox.try_run("--xlsx").refused(&["results.xlsx is in the way"]);
    assert!(own.iter().all(|name| sandbox.read(name) == "mine") && names_in(sandbox.path("out/plots")) == ["mine.svg"]);
    sandbox.write("theirs/run.json", "mine");
    sandbox.qalyx("run . --out theirs --force").refused(&["in the way"]);
}

#[test]
fn off_a_terminal_there_is_no_bar_and_no_colour() {
    let sandbox = Sandbox::copy_of("configs/hip");
    assert_eq!(sandbox.qalyx("run . --draws 1e6 --out out --no-report").ok().stderr, "\nResults are in out\n");
    assert_eq!(sandbox.try_run("--quiet").ok().stderr, "");
    assert!(!sandbox.try_run("--set nothing=1").refused(&["`nothing`"]).stderr.contains('\x1b'));
}

#[cfg(target_os = "linux")]
#[test]
fn a_terminal_gets_a_bar_and_colour_unless_no_color_is_set() {
    if !is_installed("script") {
        return;
    }
    let sandbox = Sandbox::copy_of("configs/hip");
    let on_terminal = |prefix: &str, line: &str| {
        let mut script = std::process::Command::new("script");
        Ran::of(
            script
                .args(["-qc", &format!("{prefix} '{QALYX}' {line}"), "/dev/null"])
                .env("TERM", "xterm")
                .env_remove("NO_COLOR")
                .current_dir(sandbox.path("")),
        )
        .stdout
    };
    assert!(
        on_terminal("", "check . --set nothing=1").contains('\x1b')
            && !on_terminal("NO_COLOR=1", "check . --set nothing=1").contains('\x1b')
    );
    let shown = on_terminal("timeout --foreground 2", "run . --draws 1e9 --out out");
    assert!(shown.contains("/1,000,000,000 draws") && shown.contains("/s, ") && shown.contains(" left"), "{shown}");
}

#[test]
fn an_amount_may_be_grouped_unless_that_is_ambiguous() {
    let sandbox = Sandbox::copy_of("configs/hip");
    for (text, wtp) in [("20,000", 20_000.0), ("1,500.50", 1500.5), ("0.500", 0.5), ("2e4", 20_000.0)] {
        assert_eq!(sandbox.run(&format!("--draws 2 --wtp {text}"))["psa"]["wtp"], wtp);
    }
    for options in ["--wtp 20.000", "--population 50.000", "--wtp-range 0,50.000,500", "--wtp 0,500", "--wtp 1.500,000"]
    {
        sandbox.try_run(options).refused(&["write"]);
    }
}

#[test]
fn a_wrong_call_has_status_2() {
    let sandbox = Sandbox::copy_of("configs/hip");
    for line in [
        "run nowhere",
        "run . --draws -1",
        "run . --threads 0",
        "run . --wtp -5",
        "run . --cycle fortnight",
        "run . --counting middle",
        "run . --resume",
        "run . --save-events",
        "run . --evppi nothing",
        "merge .",
        "analyze .",
    ] {
        sandbox.qalyx(line).refused(&["error"]);
    }
    assert!(!sandbox.path("results").exists());
}

#[test]
fn new_writes_every_example_and_each_checks_clean() {
    let sandbox = Sandbox::new();
    let listed = sandbox.qalyx("new --list").ok().stdout;
    assert_eq!(listed.lines().map(|line| line.split(' ').next().unwrap()).collect::<Vec<_>>(), examples());
    for example in examples() {
        sandbox.qalyx(&format!("new {example} --from {example}")).ok();
        assert_eq!(names_in(sandbox.path(&example)), names_in(repository(&format!("configs/{example}"))));
        sandbox.qalyx(&format!("check {example}")).ok().says(&["no warnings"]);
        sandbox.qalyx(&format!("new {example}-book --from {example} --xlsx")).ok();
        let [plain, book] = ["", "-book"].map(|suffix| {
            sandbox.qalyx(&format!("run {example}{suffix} --draws 4 --no-report --no-trace --json")).json()
        });
        assert_eq!(plain, book, "{example}");
        assert_eq!(
            sandbox.path(&format!("{example}-book/parameters.xlsx")).exists(),
            example != "well-ill-dead" && example != "cancer" && example != "sick-sicker-individuals",
            "{example}"
        );
    }
    sandbox.qalyx("new hip").refused(&["exists already"]);
}

#[test]
fn every_command_has_help_with_examples_and_completions() {
    let sandbox = Sandbox::new();
    for command in
        ["", "new", "check", "run", "cycles", "sensitivity", "analyze", "submit", "merge", "completions", "schema"]
    {
        sandbox.qalyx(&format!("{command} --help")).ok().says(&["Example"]);
    }
    ["bash", "zsh", "fish", "powershell"]
        .into_iter()
        .for_each(|shell| drop(sandbox.qalyx(&format!("completions {shell}")).ok().says(&["save-individuals"])));
}

#[test]
fn the_schema_accepts_every_example_and_knows_the_programs_keys() {
    let schema = Sandbox::new().qalyx("schema").json();
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.add_resource("urn:model", schema.clone()).unwrap();
    let index = compiler.compile("urn:model", &mut schemas).unwrap();
    let is_valid = |text: &str| {
        schemas.validate(&serde_json::to_value(text.parse::<toml::Table>().unwrap()).unwrap(), index).is_ok()
    };
    for folder in ["configs", "tests/cases"] {
        for text in names_in(repository(folder))
            .iter()
            .filter_map(|name| std::fs::read_to_string(repository(&format!("{folder}/{name}/model.toml"))).ok())
        {
            assert!(is_valid(&text) && !is_valid(&text.replace("[outcomes.", "[outcome.")), "{text}");
        }
    }
    for (section, known) in [
        ("time", &schema["properties"]["time"]),
        ("analysis", &schema["properties"]["analysis"]),
        ("outcomes.y", &schema["properties"]["outcomes"]["additionalProperties"]),
    ] {
        let ran = Sandbox::with(&format!("states = ['A']\n[{section}]\nzzzzzzzzzzzzzzz = 1")).qalyx("check .");
        let listed = ran.stderr.lines().find_map(|line| line.split_once("choose from ")).unwrap().1;
        let mut keys: [Vec<&str>; 2] = [
            listed.split(", ").map(|key| key.trim_matches('`')).collect(),
            known["properties"].as_object().unwrap().keys().map(String::as_str).collect(),
        ];
        keys.iter_mut().for_each(|keys| keys.sort());
        assert_eq!(keys[0], keys[1]);
    }
}
