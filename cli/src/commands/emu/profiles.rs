//! The kinds of card that `emu new` makes.

mod cmap;
mod gp;
mod purse;
mod scheme;

use std::path::PathBuf;

use chipwire_emulator::{Card, Secret};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};
pub(crate) use gp::fresh_card;

use crate::failure::{Failure, Result};

pub(super) const DEFAULT: &str = "acosj";

#[derive(Debug)]
pub(super) struct Profile {
    pub(super) name: &'static str,
    about: &'static str,
    /// The long names of the options that it takes.
    options: &'static [&'static str],
    build: fn(&Options) -> Result<Product>,
}

/// A new card, and the files that go with it.
pub(super) struct Product {
    pub(super) card: Card,
    pub(super) files: Vec<(PathBuf, Secret)>,
}

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Options {
    // It comes first, since the others take their values out of what was parsed.
    #[command(flatten)]
    typed: Typed,
    #[command(flatten)]
    gp: gp::Options,
    #[command(flatten)]
    purse: purse::Options,
    #[command(flatten)]
    scheme: scheme::Options,
}

/// The long names of the options on the command line. Those in the environment are not among them,
/// since they may be meant for another command.
#[derive(Debug)]
struct Typed(Vec<String>);

impl Profile {
    /// Makes the card, unless an option was typed that would have no effect on it.
    pub(super) fn build(&self, options: &Options) -> Result<Product> {
        let Some(stray) = options.typed.0.iter().find(|option| !self.takes(option)) else {
            return (self.build)(options);
        };
        let owners: Vec<_> = all().filter(|it| it.takes(stray)).map(|it| it.name).collect();
        let (owners, name) = (owners.join(" or "), self.name);
        Err(Failure::input(format_args!("--{stray} goes with --profile {owners}, not {name}")))
    }

    fn takes(&self, option: &str) -> bool {
        self.options.contains(&option)
    }
}

impl From<Card> for Product {
    fn from(card: Card) -> Self {
        Self { card, files: Vec::new() }
    }
}

impl FromArgMatches for Typed {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let options = Options::augment_args(Command::new("options"));
        let typed = options.get_arguments().filter(|option| {
            matches.value_source(option.get_id().as_str()) == Some(ValueSource::CommandLine)
        });
        Ok(Self(typed.filter_map(|option| option.get_long()).map(str::to_owned).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|typed| *self = typed)
    }
}

impl Args for Typed {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}

fn all() -> impl Iterator<Item = &'static Profile> {
    [gp::PROFILES, purse::PROFILES, scheme::PROFILES, cmap::PROFILES].into_iter().flatten()
}

pub(super) fn parser() -> impl TypedValueParser<Value = &'static Profile> {
    let names = all().map(|profile| PossibleValue::new(profile.name).help(profile.about));
    PossibleValuesParser::new(names)
        .try_map(|name| all().find(|profile| profile.name == name).ok_or("no such profile"))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_profiles_take_exactly_the_options_that_there_are() {
        let options = Options::augment_args(Command::new("options"));
        let offered: BTreeSet<_> = options.get_arguments().flat_map(clap::Arg::get_long).collect();
        assert_eq!(offered, all().flat_map(|profile| profile.options).copied().collect());
    }
}
