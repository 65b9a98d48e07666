use crate::failure::Failure;

const SCHEMA: &str = include_str!(concat!(env!("OUT_DIR"), "/model.schema.json"));

/// Print the JSON Schema of the model file, for editors
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  qalyx schema > model.schema.json      then start the model with: #:schema model.schema.json")]
pub struct Schema {}

impl Schema {
    pub fn execute(self) -> Result<(), Failure> {
        crate::terminal::print(SCHEMA.trim_end())
    }
}
