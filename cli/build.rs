//! Embeds every example of `configs`, for `qalyx new`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn sorted(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A packaged crate has its own copy. In a checkout that is a link, which Windows may not follow.
    let package = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    let configs = Some(package.join("configs")).filter(|own| own.is_dir()).unwrap_or(package.join("../configs"));
    println!("cargo::rerun-if-changed={}", configs.display());
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut code = String::from("&[");
    for example in sorted(&configs)?.iter().filter(|path| path.join("model.toml").is_file()) {
        write!(code, "({:?}, &[", name(example))?;
        for file in sorted(example)?
            .iter()
            .filter(|path| path.extension().is_some_and(|ending| ending == "toml" || ending == "csv"))
        {
            write!(code, "({:?}, include_str!({file:?})),", name(file))?;
        }
        code.push_str("]),");
    }
    let output = PathBuf::from(env::var("OUT_DIR")?);
    fs::copy(configs.join("model.schema.json"), output.join("model.schema.json"))?;
    Ok(fs::write(output.join("examples.rs"), code + "]")?)
}
