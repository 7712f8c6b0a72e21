use super::Profile;

pub(super) const PROFILES: &[Profile] = &[];

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Options {}

pub(super) fn fresh_card() -> crate::failure::Result<chipwire_emulator::Card> {
    Ok(chipwire_emulator::Card::bare()?)
}
