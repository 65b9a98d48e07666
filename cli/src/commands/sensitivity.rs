use crate::arguments::{Display, DrawArguments, ModelArguments, OutputArguments, Threshold};
use crate::failure::Failure;
use crate::terminal::Terminal;
use qalyx_engine::SensitivityOptions;
use std::path::PathBuf;

/// Vary parameters one or two at a time, find thresholds, and run scenarios
#[derive(clap::Args)]
#[command(mut_arg("draws", |draws| draws.help("Give each scenario a PSA of this many draws")))]
#[command(after_help = "\
A name may carry its own range: NAME=LOW:HIGH.

Examples:
  qalyx sensitivity demo
  qalyx sensitivity demo --two-way hr_B,c_B=5000:20000 --threshold c_B
  qalyx sensitivity demo --scenarios demo/scenarios.csv --draws 1000")]
pub struct Sensitivity {
    /// Map the best strategy over two parameters; repeatable
    #[arg(long, value_name = "A,B", value_parser = pair)]
    two_way: Vec<[String; 2]>,
    /// Find the values of a parameter at which the best strategy changes; repeatable
    #[arg(long = "threshold", value_name = "A", value_delimiter = ',')]
    thresholds: Vec<String>,
    /// A table of named scenarios
    #[arg(long, value_name = "FILE")]
    scenarios: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    draws: DrawArguments,
    #[command(flatten)]
    threshold: Threshold,
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    display: Display,
}

fn pair(text: &str) -> Result<[String; 2], String> {
    text.split(',')
        .map(String::from)
        .collect::<Vec<_>>()
        .try_into()
        .map_err(|_| "write two names with a comma between them".into())
}

impl Sensitivity {
    pub fn execute(self) -> Result<(), Failure> {
        let (terminal, mut options) = (Terminal::new(&self.display, false)?, SensitivityOptions::default());
        (options.two_way, options.thresholds, options.scenarios) = (self.two_way, self.thresholds, self.scenarios);
        (options.draws, options.skip_invalid) = (self.draws.draws, self.draws.skips_invalid());
        (options.analysis, options.output) = (self.threshold.options(), self.output.options());
        let findings =
            terminal.conclude(qalyx_engine::sensitivity(&self.model.load(&terminal)?, &options, &terminal))?;
        terminal.show(&findings, &findings.folder, self.output.open)
    }
}
