use super::Profile;

pub(super) const PROFILES: &[Profile] = &[];

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Options {}
