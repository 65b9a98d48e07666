use crate::arguments::RunArguments;
use crate::failure::Failure;
use crate::terminal::Terminal;

/// Run the base case and the PSA, analyse them and write a report
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  qalyx run demo
  qalyx run demo --draws 1e6 --cycle \"1 day\" --out daily
  qalyx run demo --set c_B=9000 --wtp 50000 --xlsx
  qalyx run demo --individuals 100000 --draws 0
  qalyx run demo --draws 2e6 --cycle \"1 day\" --out daily --resume")]
pub struct Run {
    #[command(flatten)]
    arguments: RunArguments,
    /// Finish the run in --out, or extend it to more draws
    #[arg(long, help_heading = "Batches", requires = "out", conflicts_with = "force")]
    resume: bool,
    /// Run only share K of N, counted from 0; `qalyx merge` joins them
    #[arg(long, help_heading = "Batches", value_name = "K/N", value_parser = shard)]
    shard: Option<(u32, u32)>,
}

fn shard(text: &str) -> Result<(u32, u32), String> {
    text.split_once('/')
        .and_then(|(shard, shards)| shard.parse().ok().zip(shards.parse().ok()))
        .ok_or("write K/N, such as 0/4".into())
}

impl Run {
    pub fn execute(self) -> Result<(), Failure> {
        let terminal = Terminal::new(&self.arguments.display, true)?;
        let (model, mut options) = (self.arguments.model.load(&terminal)?, self.arguments.options());
        (options.resume, options.shard) = (self.resume, self.shard);
        let summary = terminal.conclude(qalyx_engine::run(&model, &options, &terminal))?;
        terminal.show(&summary, &summary.folder, self.arguments.output.open)
    }
}
