//! Runs what the manual shows.
//!
//! A block with a file name after its language is written to that file. In a `console` block each
//! `$ qalyx` line is run, and the lines beneath it must be among those that it prints.

use crate::support::*;

fn pages() -> Vec<String> {
    names_in(repository("docs"))
        .iter()
        .filter(|name| name.ends_with(".md"))
        .map(|name| format!("docs/{name}"))
        .chain(["README.md".into()])
        .collect()
}

#[test]
fn the_commands_and_models_in_the_docs_work() {
    let mut commands = 0;
    for page in pages() {
        let (sandbox, text) = (Sandbox::new(), std::fs::read_to_string(repository(&page)).unwrap().replace('\r', ""));
        for (label, body) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
            match label.split_once(' ') {
                Some((_, file)) => sandbox.write(file, body),
                None if label == "toml" => {
                    assert!(is_quoted_from_an_example(body), "{page} shows what no example has:\n{body}")
                }
                None if label == "console" => {
                    for (line, shown) in body.split("$ qalyx ").skip(1).filter_map(|session| session.split_once('\n')) {
                        let ran = sandbox.qalyx(line);
                        assert_eq!(
                            ran.status,
                            Some(if shown.starts_with("error") { 2 } else { 0 }),
                            "{page}: {line}\n{}",
                            ran.stderr
                        );
                        ran.says(&shown.lines().collect::<Vec<_>>());
                        commands += 1;
                    }
                }
                None => {}
            }
        }
    }
    assert!(commands > 20);
}

fn is_quoted_from_an_example(excerpt: &str) -> bool {
    let models: String = examples()
        .iter()
        .map(|name| std::fs::read_to_string(repository(&format!("configs/{name}/model.toml"))).unwrap())
        .collect();
    excerpt.lines().all(|line| models.contains(line))
}

#[test]
fn links_lead_somewhere_and_every_option_is_documented() {
    for page in pages() {
        let (path, text) = (repository(&page), std::fs::read_to_string(repository(&page)).unwrap());
        for target in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|target| !target.contains("://"))
        {
            assert!(std::path::Path::new(&path).with_file_name(target).exists(), "{page} links to {target}");
        }
    }
    let reference = std::fs::read_to_string(repository("docs/commands.md")).unwrap();
    for command in ["new", "check", "run", "cycles", "sensitivity", "analyze", "submit", "merge"] {
        let help = Sandbox::new().qalyx(&format!("{command} --help")).stdout;
        for option in help.lines().filter_map(|line| {
            line.trim_start()
                .split(' ')
                .find(|word| word.starts_with("--"))
                .filter(|_| line.trim_start().starts_with('-'))
        }) {
            assert!(reference.contains(option), "docs/commands.md lacks {command} {option}");
        }
    }
}
