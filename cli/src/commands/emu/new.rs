//! `chipwire emu new`.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::iter::once;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::profiles::{self, Product, Profile};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The image to write. An existing file is never replaced
    file: PathBuf,

    /// The kind of card
    #[arg(long, value_name = "NAME", default_value = profiles::DEFAULT, value_parser = profiles::parser())]
    profile: &'static Profile,

    #[command(flatten)]
    options: profiles::Options,
}

impl Args {
    pub(super) fn run(self, global: &Global) -> Result {
        let Product { mut card, files } = self.profile.build(&self.options)?;
        let mut paths = once(&self.file).chain(files.iter().map(|(path, _)| path));
        if let Some(path) = paths.find(|path| path.symlink_metadata().is_ok()) {
            return Err(Failure::new_file(path, io::ErrorKind::AlreadyExists.into()));
        }
        let mut created = Created::default();
        for (path, contents) in &files {
            created
                .write(path, contents.expose_secret())
                .map_err(|error| Failure::file(path, error))?;
        }
        card.create_image(&self.file).map_err(|error| Failure::file(&self.file, error))?;
        created.keep();

        let (file, profile) = (self.file.display().to_string(), self.profile.name);
        if global.json {
            output::json(&json!({ "file": file, "profile": profile }));
        } else {
            output::line(format_args!(
                "Wrote a card of profile {profile}. Use it with -r emu:{file}"
            ));
        }
        Ok(())
    }
}

/// New files and folders, which are removed again unless they are kept.
#[derive(Default)]
struct Created {
    files: Vec<PathBuf>,
    /// The innermost first.
    folders: Vec<PathBuf>,
}

impl Created {
    /// Writes a new file that only its owner can read, and the folders that it needs.
    fn write(&mut self, path: &Path, contents: &[u8]) -> io::Result<()> {
        if let Some(folder) = path.parent() {
            let missing = folder.ancestors().take_while(|it| it.symlink_metadata().is_err());
            self.folders.extend(missing.map(Path::to_owned));
            fs::create_dir_all(folder)?;
        }
        let mut options = OpenOptions::new();
        options.write(true).create_new(true);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.open(path)?;
        self.files.push(path.to_owned());
        file.write_all(contents)?;
        file.sync_all()
    }

    fn keep(mut self) {
        self.files.clear();
        self.folders.clear();
    }
}

impl Drop for Created {
    fn drop(&mut self) {
        self.files.iter().for_each(|file| _ = fs::remove_file(file));
        self.folders.iter().for_each(|folder| _ = fs::remove_dir(folder));
    }
}
