use super::quoted;
use crate::arguments::RunArguments;
use crate::failure::Failure;
use crate::terminal::{Terminal, print, print_json};
use qalyx_engine::for_the_command;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Slurm's default `MaxArraySize`: array indices stay below it.
const USUAL_ARRAY_SIZE: u32 = 1001;

/// Run a model as a Slurm job array, with a job that merges its shards
#[derive(clap::Args)]
#[command(after_help = "\
Submitting again with the same --out runs only what is missing.

Examples:
  qalyx submit demo --draws 1e8 --shards 50 --time 30 --out big
  qalyx submit demo --shards 4 --sbatch=--account=health --dry-run")]
pub struct Submit {
    #[command(flatten)]
    arguments: RunArguments,
    /// How many tasks to split the run into
    #[arg(long, value_name = "N", help_heading = "Slurm")]
    shards: u32,
    /// The partition
    #[arg(long, value_name = "NAME", value_parser = word, help_heading = "Slurm")]
    partition: Option<String>,
    /// The time limit of each task, as sbatch reads it: 30, 2:00:00, 1-12
    #[arg(long, value_parser = word, help_heading = "Slurm")]
    time: Option<String>,
    /// The memory of each task, such as 1G
    #[arg(long, visible_alias = "memory", value_name = "SIZE", value_parser = word, help_heading = "Slurm")]
    mem: Option<String>,
    /// The CPUs of each task, all of which it uses
    #[arg(long, visible_alias = "cpus", value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..), help_heading = "Slurm")]
    cpus_per_task: u16,
    /// The most tasks that run at once
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..), help_heading = "Slurm")]
    at_once: Option<u32>,
    /// A further option for sbatch, for both jobs; repeatable
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true, help_heading = "Slurm")]
    sbatch: Vec<String>,
    /// Print the scripts, and neither write nor submit anything
    #[arg(long, conflicts_with = "wait", help_heading = "Slurm")]
    dry_run: bool,
    /// Wait for the jobs, and print the results
    #[arg(long, help_heading = "Slurm")]
    wait: bool,
}

/// These go into `#SBATCH` lines, which have no safe quoting.
fn word(text: &str) -> Result<String, String> {
    let is_plain = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-.:,".contains(c));
    is_plain.then(|| text.to_owned()).ok_or("use letters, digits and _ - . : , only".into())
}

/// What a Slurm command prints, if it succeeds.
fn ask(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program).args(arguments).stdin(Stdio::null()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

fn array_size() -> u32 {
    let config = ask("scontrol", &["show", "config"]).unwrap_or_default();
    let size = config
        .lines()
        .find_map(|line| line.strip_prefix("MaxArraySize")?.trim_start_matches([' ', '=']).trim().parse().ok());
    size.filter(|&size| size > 0).unwrap_or(USUAL_ARRAY_SIZE)
}

/// Such as `0-3,7`.
fn ranges(indices: &BTreeSet<u32>) -> String {
    let indices = Vec::from_iter(indices);
    let runs = indices
        .chunk_by(|a, b| **a + 1 == **b)
        .map(|run| if run.len() == 1 { run[0].to_string() } else { format!("{}-{}", run[0], run[run.len() - 1]) });
    runs.collect::<Vec<_>>().join(",")
}

fn text_of(path: &Path) -> Result<String, Failure> {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    // sbatch drops backslashes from the name of a log.
    let text = absolute.to_str().filter(|text| !text.contains(['\\', '\n']));
    text.map(String::from).ok_or_else(|| {
        Failure::usage(
            format!("Slurm cannot be given the path {}", absolute.display()),
            "choose one without backslashes, line breaks or broken characters",
        )
    })
}

/// A script, and the options of sbatch that cannot stand in it.
struct Job {
    path: PathBuf,
    script: String,
    options: Vec<String>,
}

impl Job {
    fn command_line(&self) -> String {
        let words = self.options.iter().map(String::as_str).chain(self.path.to_str());
        format!("sbatch {}", words.map(quoted).collect::<Vec<_>>().join(" "))
    }

    /// Gives the job's number.
    fn submit(&self, after: &[String]) -> Result<String, Failure> {
        std::fs::write(&self.path, &self.script).map_err(Failure::writing(&self.path))?;
        let dependency = (!after.is_empty()).then(|| format!("--dependency=afterany:{}", after.join(":")));
        let output = Command::new("sbatch")
            .args(&self.options)
            .args(dependency)
            .arg(&self.path)
            .stdin(Stdio::null())
            .stderr(Stdio::inherit())
            .output();
        let output = output.map_err(|error| {
            Failure::Other(
                format!("cannot start sbatch: {error}"),
                "submit from a Slurm login node; `--dry-run` shows the scripts".into(),
            )
        })?;
        let printed = String::from_utf8_lossy(&output.stdout);
        let number = printed
            .lines()
            .last()
            .and_then(|line| line.split([';', ' ']).find(|word| word.parse::<u64>().is_ok()))
            .filter(|_| output.status.success());
        number.map(String::from).ok_or_else(|| {
            Failure::Other(
                format!("sbatch refused {}", self.path.display()),
                "see its message above; submit again with the same `--out` once that is mended".into(),
            )
        })
    }
}

/// Those of `jobs` that are pending or running. Nothing if Slurm does not answer.
fn still_queued(jobs: &[String]) -> Option<Vec<String>> {
    // Asking for a job by its number fails once Slurm has forgotten it.
    let queue = ask("squeue", &["--me", "--noheader", "--format=%F"])?;
    Some(jobs.iter().filter(|job| queue.lines().any(|line| line.trim() == job.as_str())).cloned().collect())
}

impl Submit {
    fn job(&self, folder: &str, name: &str, log: &str, directives: &[String], body: &str) -> Job {
        let given = [("partition", &self.partition), ("time", &self.time), ("mem", &self.mem)]
            .into_iter()
            .filter_map(|(key, value)| Some(format!("--{key}={}", value.as_ref()?)));
        let usual = [
            format!("--job-name=qalyx-{name}"),
            "--ntasks=1".into(),
            format!("--cpus-per-task={}", self.cpus_per_task),
            "--requeue".into(),
            "--open-mode=append".into(),
        ];
        let header: String = usual
            .into_iter()
            .chain(given)
            .chain(directives.iter().cloned())
            .map(|directive| format!("#SBATCH {directive}\n"))
            .collect();
        let own = ["--parsable".into(), format!("--output={}/slurm/{log}.log", folder.replace('%', "%%"))];
        let path = Path::new(folder).join("slurm").join(format!("qalyx-{name}.sh"));
        Job {
            path,
            script: format!("#!/bin/sh\n{header}{body}\n"),
            options: own.into_iter().chain(self.sbatch.iter().cloned()).collect(),
        }
    }

    /// The array, if any shard is missing, and the merge.
    fn jobs(&self, folder: &str, missing: &[u32]) -> Result<(Option<Job>, Job), Failure> {
        let program = std::env::current_exe().map_err(|error| {
            Failure::Other(format!("cannot find this program's own file: {error}"), "call it by its full path".into())
        })?;
        let (program, shards) = (quoted(&text_of(&program)?), self.shards);
        let line = |flags: Vec<String>| flags.iter().map(|flag| format!(" {}", quoted(flag))).collect::<String>();
        let run = format!(
            "{program} run {} --out {} --resume{}",
            quoted(&format!("{folder}/inputs")),
            quoted(folder),
            line(self.arguments.flags())
        );
        let size = if self.dry_run { USUAL_ARRAY_SIZE } else { array_size() };
        let body = match shards <= size {
            true => format!("exec {run} --shard \"$SLURM_ARRAY_TASK_ID/{shards}\""),
            false => format!(
                "# The array is smaller than the run, so a task takes several shards.\nshard=$SLURM_ARRAY_TASK_ID\nwhile [ \"$shard\" -lt {shards} ]; do\n  {run} --shard \"$shard/{shards}\" || exit\n  shard=$((shard + {size}))\ndone"
            ),
        };
        let throttle = self.at_once.map_or(String::new(), |tasks| format!("%{tasks}"));
        let array = [format!("--array={}{throttle}", ranges(&missing.iter().map(|shard| shard % size).collect()))];
        let merge = format!("exec {program} merge {}{}", quoted(folder), line(self.arguments.output.flags()));
        Ok((
            (!missing.is_empty()).then(|| self.job(folder, "shards", "shard-%a", &array, &body)),
            self.job(folder, "merge", "merge", &[], &merge),
        ))
    }

    pub fn execute(self) -> Result<(), Failure> {
        let terminal = Terminal::new(&self.arguments.display, false)?;
        let (model, options) = (self.arguments.model.load(&terminal)?, self.arguments.options());
        options.output.folder.as_deref().map(text_of).transpose()?;
        let (path, missing) = for_the_command::prepare_shards(&model, &options, self.shards, self.dry_run)?;
        let folder = text_of(&path)?;
        let mut numbers = Vec::new();
        if let Some(missing) = &missing {
            let (array, merge) = self.jobs(&folder, missing)?;
            if self.dry_run {
                return self.print_scripts(array.iter().chain([&merge]).collect());
            }
            numbers = submit_all(&path, array.as_ref(), &merge)?;
        }
        let news = match &missing {
            None => "The run is complete already; nothing was submitted.".into(),
            Some(missing) => format!(
                "Submitted {} of {} shards and their merge, as jobs {}. Logs are in {}.",
                missing.len(),
                self.shards,
                numbers.join(" and "),
                path.join("slurm").display()
            ),
        };
        if self.wait {
            terminal.say(&news);
            self.await_results(&terminal, &path, &numbers)
        } else if self.arguments.display.json {
            print_json(&serde_json::json!({ "out": folder, "shards": missing.unwrap_or_default(), "jobs": numbers }))
        } else {
            print(news)
        }
    }

    fn print_scripts(&self, jobs: Vec<&Job>) -> Result<(), Failure> {
        let command = |index: usize| {
            jobs[index].command_line().replacen(
                "sbatch",
                if index > 0 { "sbatch --dependency=afterany:ARRAY_JOB" } else { "sbatch" },
                1,
            )
        };
        if self.arguments.display.json {
            let scripts = jobs
                .iter()
                .enumerate()
                .map(|(index, job)| serde_json::json!({ "command": command(index), "script": job.script }));
            return print_json(&serde_json::json!({ "scripts": scripts.collect::<Vec<_>>() }));
        }
        jobs.iter()
            .enumerate()
            .try_for_each(|(index, job)| print(format_args!("# {}\n{}", command(index).replace('\n', " "), job.script)))
    }

    fn await_results(&self, terminal: &Terminal, path: &Path, jobs: &[String]) -> Result<(), Failure> {
        let (mut pause, mut silences) = (0.25, 0);
        while !jobs.is_empty() {
            match still_queued(jobs) {
                Some(queued) if queued.is_empty() => break,
                Some(_) => silences = 0,
                None if silences < 10 => silences += 1,
                None => {
                    return Err(Failure::Other(
                        "squeue does not answer".into(),
                        "the jobs go on; submit again with `--wait` to see their results".into(),
                    ));
                }
            }
            // Slurm's manual asks that squeue not be called in a tight loop.
            std::thread::sleep(std::time::Duration::from_secs_f64(pause));
            pause = (pause * 1.2).min(30.0);
        }
        let summary = for_the_command::stored_summary(path).map_err(|error| {
            let help = format!(
                "the logs in {} say why; submitting again runs only what is missing",
                path.join("slurm").display()
            );
            Failure::Other(
                format!(
                    "the jobs ended, but {}",
                    error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: ")
                ),
                help,
            )
        })?;
        terminal.show(&summary, path, self.arguments.output.open)
    }
}

/// New jobs wait for those of an earlier submission, which may still hold their shards.
fn submit_all(path: &Path, array: Option<&Job>, merge: &Job) -> Result<Vec<String>, Failure> {
    let (logs, mut numbers) = (path.join("slurm"), Vec::new());
    std::fs::create_dir_all(&logs).map_err(Failure::writing(&logs))?;
    let record = logs.join("qalyx-jobs.txt");
    let earlier: Vec<String> =
        std::fs::read_to_string(&record).unwrap_or_default().split_whitespace().map(String::from).collect();
    let mut after = if earlier.is_empty() { vec![] } else { still_queued(&earlier).unwrap_or_default() };
    for job in array.into_iter().chain([merge]) {
        numbers.push(job.submit(&after)?);
        after = numbers.clone();
        std::fs::write(&record, numbers.join("\n")).map_err(Failure::writing(&record))?;
    }
    Ok(numbers)
}
