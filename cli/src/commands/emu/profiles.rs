//! The kinds of card that `emu new` makes.

mod cmap;
mod gp;
mod purse;
mod scheme;

use chipwire_emulator::Card;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::failure::Result;
use crate::secret::SecretArg;

pub(super) const DEFAULT: &str = "acosj";

#[derive(Debug)]
pub(super) struct Profile {
    pub(super) name: &'static str,
    about: &'static str,
    pub(super) build: fn(&Options) -> Result<Card>,
}

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Options {
    /// The card's PIN, for profiles that have one
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
    pin: Option<SecretArg>,

    #[command(flatten)]
    gp: gp::Options,
    #[command(flatten)]
    purse: purse::Options,
    #[command(flatten)]
    scheme: scheme::Options,
    #[command(flatten)]
    cmap: cmap::Options,
}

/// The card of `-r emu:`.
pub(crate) fn fresh_card() -> Result<Card> {
    gp::fresh_card()
}

pub(super) fn parser() -> impl TypedValueParser<Value = &'static Profile> {
    let all =
        || [gp::PROFILES, purse::PROFILES, scheme::PROFILES, cmap::PROFILES].into_iter().flatten();
    let names = all().map(|profile| PossibleValue::new(profile.name).help(profile.about));
    PossibleValuesParser::new(names)
        .try_map(move |name| all().find(|profile| profile.name == name).ok_or("no such profile"))
}
