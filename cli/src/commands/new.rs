use crate::failure::Failure;
use crate::terminal::print;
use qalyx_engine::for_the_command;
use std::path::PathBuf;

/// Each example's name and files.
const EXAMPLES: &[(&str, &[(&str, &str)])] = include!(concat!(env!("OUT_DIR"), "/examples.rs"));
const TABLE: &str = "parameters.csv";
const WORKBOOK: &str = "parameters.xlsx";

/// Write a commented example to start from
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  qalyx new demo
  qalyx new --list
  qalyx new cancer --from oncology --xlsx")]
pub struct New {
    /// The folder to write it to
    #[arg(value_name = "DIR", required_unless_present = "list")]
    folder: Option<PathBuf>,
    /// Which example
    #[arg(long, value_name = "EXAMPLE", default_value = "sick-sicker")]
    from: String,
    /// List the examples
    #[arg(long)]
    list: bool,
    /// Write the parameter table as a workbook
    #[arg(long)]
    xlsx: bool,
}

impl New {
    pub fn execute(self) -> Result<(), Failure> {
        let Some(folder) = self.folder.filter(|_| !self.list) else {
            let summary = |files: &[(&str, &'static str)]| {
                files
                    .iter()
                    .find(|(name, _)| *name == "model.toml")
                    .and_then(|(_, text)| text.lines().next()?.strip_prefix("# "))
            };
            return print(
                EXAMPLES
                    .iter()
                    .map(|(name, files)| format!("{name:<26}{}", summary(files).unwrap_or_default()))
                    .collect::<Vec<_>>()
                    .join("\n"),
            );
        };
        let Some((_, files)) = EXAMPLES.iter().find(|(name, _)| *name == self.from) else {
            let names: Vec<&str> = EXAMPLES.iter().map(|(name, _)| *name).collect();
            return Err(Failure::usage(
                format!("there is no example `{}`", self.from),
                format!("choose from {}", names.join(", ")),
            ));
        };
        let convert = |&(name, text): &(&str, &str)| match name {
            TABLE if self.xlsx => Ok((folder.join(WORKBOOK), for_the_command::table_as_workbook(text.as_bytes())?)),
            _ => Ok((
                folder.join(name),
                if self.xlsx { text.replace(TABLE, WORKBOOK) } else { text.to_owned() }.into_bytes(),
            )),
        };
        let files: Vec<(PathBuf, Vec<u8>)> = files.iter().map(convert).collect::<Result<_, Failure>>()?;
        if let Some(path) = files
            .iter()
            .map(|(path, _)| path)
            .find(|path| path.symlink_metadata().is_ok())
            .or(Some(&folder).filter(|folder| folder.is_file()))
        {
            return Err(Failure::usage(format!("{} exists already", path.display()), "choose another folder"));
        }
        std::fs::create_dir_all(&folder).map_err(Failure::writing(&folder))?;
        files.iter().try_for_each(|(path, bytes)| std::fs::write(path, bytes).map_err(Failure::writing(path)))?;
        let names: Vec<String> = files.iter().map(|(path, _)| path.display().to_string()).collect();
        print(format_args!(
            "Wrote {}.\nRun it with: qalyx run {}",
            names.join(", "),
            super::quoted(&folder.to_string_lossy())
        ))
    }
}
