//! The `qalyx` command: it parses arguments and prints, and leaves all computing to the engine.

#![forbid(unsafe_code)]

mod arguments;
mod commands;
mod failure;
mod terminal;

use clap::{Parser, Subcommand};
use commands::{analyze, check, completions, cycles, merge, new, run, schema, sensitivity, submit};
use std::process::ExitCode;

/// Health-economic decision models: Markov cohorts, microsimulation and probabilistic sensitivity analysis
#[derive(Parser)]
#[command(
    name = "qalyx",
    version,
    max_term_width = 110,
    after_help = "\
Examples:
  qalyx new demo                 write an example to start from
  qalyx check demo               list its errors and warnings
  qalyx run demo --open          run it, and open the report

Exit status: 0 done, 2 the input or the call is wrong, 1 anything else."
)]
struct Qalyx {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    New(new::New),
    Check(check::Check),
    Run(run::Run),
    Cycles(cycles::Cycles),
    Sensitivity(sensitivity::Sensitivity),
    Analyze(analyze::Analyze),
    Submit(submit::Submit),
    Merge(merge::Merge),
    Completions(completions::Completions),
    Schema(schema::Schema),
}

/// Once glibc has freed a block this large, it reuses smaller ones and does not hand them back to
/// the system (see mallopt(3)). That saves up to a fifth of the time of a large PSA.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(16 << 20)));
}

fn main() -> ExitCode {
    keep_freed_memory();
    let result = match Qalyx::parse().command {
        Command::New(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Run(command) => command.execute(),
        Command::Cycles(command) => command.execute(),
        Command::Sensitivity(command) => command.execute(),
        Command::Analyze(command) => command.execute(),
        Command::Submit(command) => command.execute(),
        Command::Merge(command) => command.execute(),
        Command::Completions(command) => command.execute(),
        Command::Schema(command) => command.execute(),
    };
    result.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
