use crate::arguments::{Display, DrawArguments, ModelArguments, OutputArguments, Threshold};
use crate::failure::Failure;
use crate::terminal::Terminal;
use qalyx_engine::CyclesOptions;

/// Compare the time, results and error of a model at several cycle lengths
#[derive(clap::Args)]
#[command(mut_arg("cycle", |cycle| cycle.hide(true)), mut_arg("stepwise", |stepwise| stepwise.help("Also time each length without shortcuts")))]
#[command(after_help = "\
Examples:
  qalyx cycles demo
  qalyx cycles demo --lengths \"1 year,3 months,1 day\" --stepwise")]
pub struct Cycles {
    /// The lengths to compare [default: 1 year,1 month,1 week,1 day]
    #[arg(long, value_name = "LENGTHS", value_delimiter = ',', conflicts_with = "cycle")]
    lengths: Vec<String>,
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

impl Cycles {
    pub fn execute(mut self) -> Result<(), Failure> {
        let (terminal, mut options) = (Terminal::new(&self.display, false)?, CyclesOptions::default());
        options.also_stepwise = std::mem::take(&mut self.model.stepwise);
        options.lengths = self.lengths.into_iter().chain(self.model.cycle.take()).collect();
        (options.draws, options.skip_invalid) = (self.draws.draws, self.draws.skips_invalid());
        (options.analysis, options.output) = (self.threshold.options(), self.output.options());
        let findings = terminal.conclude(qalyx_engine::cycles(&self.model.load(&terminal)?, &options, &terminal))?;
        terminal.show(&findings, &findings.folder, self.output.open)
    }
}
