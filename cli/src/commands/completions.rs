use crate::failure::Failure;
use clap::CommandFactory;

/// Print a script that completes commands and options in a shell
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  qalyx completions bash > ~/.local/share/bash-completion/completions/qalyx
  qalyx completions powershell >> $PROFILE")]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn execute(self) -> Result<(), Failure> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut crate::Qalyx::command(), "qalyx", &mut script);
        crate::terminal::print(String::from_utf8_lossy(&script))
    }
}
