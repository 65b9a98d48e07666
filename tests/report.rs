//! The page in a real browser, its figures, and the tables for spreadsheets.

use crate::support::*;
use calamine::{Data, Reader};
use serde_json::{Value, json};

const HOSTILE: &str = "=1+1</script></title><img src=x onerror=alert(1)> & \"q\" {{ 7*7 }}";

/// What `drive-report.js` finds in a folder's report. The page must be sound.
fn browse(sandbox: &Sandbox, folder: &str) -> Value {
    let page = sandbox.read(&format!("{folder}/report.html")).replacen(
        "<title>",
        &format!("<script>{}</script><title>", include_str!("drive-report.js")),
        1,
    );
    sandbox.write("driven.html", page);
    let flags = "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --window-size=1200,900 --dump-dom";
    let mut chromium = std::process::Command::new("chromium");
    chromium
        .args(flags.split(' '))
        .arg("--host-resolver-rules=MAP * ~NOTFOUND")
        .arg(format!("--user-data-dir={}", sandbox.path("profile").display()));
    let dom = Ran::of(chromium.arg(sandbox.path("driven.html"))).ok().stdout;
    let mut pieces = dom.rsplit("FOUND").nth(1).unwrap().split('%');
    let mut bytes = pieces.next().unwrap().as_bytes().to_vec();
    pieces.for_each(|piece| {
        bytes.extend([u8::from_str_radix(&piece[..2], 16).unwrap()].into_iter().chain(piece[2..].bytes()))
    });
    let found: Value = serde_json::from_slice(&bytes).unwrap();
    assert_eq!(
        [&found["errors"], &found["requests"], &found["labels"], &found["foreign"]],
        [&json!([]), &json!([]), &json!([]), &json!(0)],
        "{folder}"
    );
    found
}

#[test]
fn the_slider_changes_the_decision() {
    if !is_installed("chromium") {
        return;
    }
    let sandbox = Sandbox::copy_of("configs/sick-sicker");
    let json = sandbox.qalyx("run . --out out --json").json();
    let found = browse(&sandbox, "out");
    assert_eq!(each(&found["stops"], "best"), ["B", "Standard of care", "AB"]);
    assert_eq!(
        found["stops"][0]["probability"],
        format!("{:.1}%", 100.0 * number(&json["psa"]["strategies"][2]["probability_best"]))
    );
    let rises: Vec<f64> = each(&found["stops"], "rise").iter().map(number).collect();
    assert!(rises[1] == 0.0 && rises[0] > 100.0, "{rises:?}");
    assert_eq!(
        found["figures"],
        json!([
            "scatter",
            "ceac",
            "frontier",
            "convergence",
            "evpi",
            "expected-loss",
            "evppi",
            "tornado",
            "trace",
            "states",
            "parameters"
        ])
    );
}

#[test]
fn every_example_has_a_sound_page() {
    for example in examples().into_iter().filter(|_| is_installed("chromium")) {
        let sandbox = Sandbox::copy_of(&format!("configs/{example}"));
        sandbox.qalyx("run . --out out").ok();
        for figure in browse(&sandbox, "out")["figures"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()) {
            assert!(sandbox.read(&format!("out/plots/{figure}.svg")).starts_with("<svg"));
            assert!(std::fs::read(sandbox.path(&format!("out/plots/{figure}.png"))).unwrap().starts_with(b"\x89PNG"));
        }
    }
}

/// Twelve strategies with long names, and markup wherever a name can stand.
fn crowded() -> Sandbox {
    let names = (0..12).map(|index| {
        if index == 11 {
            HOSTILE.into()
        } else {
            format!("Screening every {index} years with a confirmatory test and {}", "W".repeat(4 * index))
        }
    });
    let strategies: String = names.enumerate().map(|(index, name)| format!("{name:?}.dose = {index}\n")).collect();
    let (text, long) = (format!("{HOSTILE:?}"), "a_parameter_with_a_name_that_goes_on_and_on_and_on_past_any_sense");
    Sandbox::with(&format!(
        "name = {text}\ndescription = {text}\ncurrency = '<b>'\nstates = [{text}, 'Alive with a condition that has a very long name', 'Dead']\n\
         time = {{ cycle = '1 year', horizon = '20 years' }}\ndefine.dose = 0\nanalysis.wtp = 2e7\n\
         parameters.{long} = {{ distribution = 'gamma(mean=0.1, sd=0.05)', description = {text}, source = {text} }}\nparameters.c.distribution = 'gamma(mean=3e5, sd=1e5)'\n\
         tree = {{ 'a branch with a long name <b>' = {{ p = '1 - 1 / (2 + dose)', to = {text} }}, b = {{ p = 'rest', to = 'Dead' }} }}\n\
         rates.{text} = {{ 'Alive with a condition that has a very long name' = 0.1, Dead = '{long} / (1 + dose)' }}\n\
         outcomes.cost.at_start = 'c * dose^2'\noutcomes.qaly.per_year.{text} = 1\noutcomes.{text}.at_start = 1\n[strategies]\n{strategies}"
    ))
}

#[test]
fn many_long_or_hostile_names_stay_readable_text() {
    if !is_installed("chromium") {
        return;
    }
    let sandbox = crowded();
    let long = "a_parameter_with_a_name_that_goes_on_and_on_and_on_past_any_sense";
    for (folder, line) in [
        ("run", "run . --individuals 200 --draws 200"),
        ("varied", &format!("sensitivity . --two-way c,{long}")),
        ("lengths", "cycles . --stepwise --draws 10"),
    ] {
        sandbox.qalyx(&format!("{line} --out {folder}")).ok();
        assert!(!browse(&sandbox, folder)["figures"].as_array().unwrap().is_empty());
    }
}

#[test]
fn spreadsheets_get_numbers_as_numbers_and_names_as_text() {
    let sandbox = crowded();
    let json = sandbox.run("--draws 20 --csv --xlsx");
    let mut workbook = calamine::open_workbook_auto(sandbox.path("out/results.xlsx")).unwrap();
    let base = workbook.worksheet_range("base_case").unwrap();
    assert_eq!(
        [&base[(12, 0)], &base[(0, 3)], &base[(12, 1)]],
        [&Data::String(HOSTILE.into()), &Data::String(HOSTILE.into()), &Data::Float(outcome(&json, 11, "cost"))]
    );
    assert_eq!(workbook.worksheet_range("draws").unwrap().height(), 21);
    workbook.sheet_names().iter().for_each(|sheet| assert!(workbook.worksheet_formula(sheet).unwrap().is_empty()));
    for name in names_in(sandbox.path("out")).iter().filter(|name| name.ends_with(".csv")) {
        assert!(
            sandbox
                .read(&format!("out/{name}"))
                .split([',', '\n'])
                .all(|cell| !cell.trim_start_matches('"').starts_with('=')),
            "{name}"
        );
    }
    assert!(sandbox.read("out/base_case.csv").contains("\"'=1+1"));
}

#[test]
fn many_draws_make_a_small_page_that_says_it_is_thinned() {
    let sandbox = Sandbox::copy_of("configs/hip");
    sandbox.qalyx("run . --draws 400000 --out out").ok().says(&["Intervals come from a random"]);
    let page = sandbox.read("out/report.html");
    assert!(page.len() < 400_000 && page.contains("of 400,000 draws") && page.contains("SHA-256 of model.toml"));
}
