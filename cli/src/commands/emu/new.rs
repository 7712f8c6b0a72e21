//! `chipwire emu new`.

use std::path::PathBuf;

use serde_json::json;

use super::profiles::{self, Profile};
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
        // Some profiles write files of their own, which should not outlive a refusal.
        if self.file.symlink_metadata().is_ok() {
            return Err(Failure::file(
                &self.file,
                "the file exists; choose another name or delete it",
            ));
        }
        let mut card = (self.profile.build)(&self.options)?;
        card.create_image(&self.file).map_err(|error| Failure::file(&self.file, error))?;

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
