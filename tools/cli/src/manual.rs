//! Documentation generated from a command's argument definitions.

use std::path::Path;

use clap::Command;
pub use clap_complete::Shell;

use crate::Result;

/// A shell's completion script.
pub fn completions(shell: Shell, mut root: Command) -> Vec<u8> {
    let (mut script, name) = (Vec::new(), root.get_name().to_owned());
    clap_complete::generate(shell, &mut root, name, &mut script);
    script
}

/// The main manual page.
pub fn page(root: Command) -> Result<Vec<u8>> {
    let mut page = Vec::new();
    clap_mangen::Man::new(root).render(&mut page)?;
    Ok(page)
}

/// Writes a manual page for every command.
pub fn write_pages(root: Command, folder: &Path) -> Result {
    let written =
        std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(root, folder));
    Ok(written.map_err(|error| format!("cannot write to {}: {error}", folder.display()))?)
}
