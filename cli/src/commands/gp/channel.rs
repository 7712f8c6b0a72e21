//! From the options to a selected domain and an open secure channel.

use chipwire_apdu::Aid;
use chipwire_gp_scp::{
    CardManager, Domain, HostChallenge, Level, Options, Secured, StaticKeys, scp11,
};
use chipwire_transport::LogicalChannel;

use super::keys;
use crate::failure::{Failure, Result};
use crate::global::{Card, Global};
use crate::{output, parse};

pub(super) type Link = LogicalChannel<Card>;
pub(super) type Manager<'a> = CardManager<Secured<&'a mut Link>>;

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Secure channel")]
pub(super) struct Args {
    #[command(flatten)]
    keys: keys::Args,

    /// What to protect: 00 nothing, 01 command MACs, 03 and encryption; 11, 13, 33 responses too
    /// [default: 01, and 33 in SCP11]
    #[arg(long, global = true, value_name = "HEX", value_parser = parse::byte)]
    level: Option<u8>,

    /// The "i" parameter of SCP01 or SCP02 [default: as the card announces, else 05 and 15]
    #[arg(long, global = true, value_name = "HEX", value_parser = parse::byte)]
    scp_i: Option<u8>,

    /// Use challenges and MACs of 16 bytes: the S16 mode of SCP03 and SCP11
    #[arg(long, global = true)]
    s16: bool,

    /// Do not advance SCP03's counter on commands with no data, for cards that do not
    #[arg(long, global = true)]
    skip_empty_counter: bool,

    /// Stop if the card's pseudo-random challenge is not the expected one
    #[arg(long, global = true)]
    strict_challenge: bool,

    /// Fix the host challenge. Only for replaying recordings
    #[arg(long, global = true, value_name = "HEX")]
    host_challenge: Option<HostChallenge>,

    /// The security domain or application to select [default: the card manager]
    #[arg(long, global = true, value_name = "AID")]
    domain: Option<Aid>,

    /// Send no SELECT: the domain is selected already, or the recording has none
    #[arg(long, global = true)]
    no_select: bool,

    /// Work on a new logical channel, and close it afterwards
    #[arg(long, global = true)]
    logical_channel: bool,
}

/// The way to the card. Nothing is opened until a subcommand has checked its own arguments.
pub(super) struct Connection<'a> {
    global: &'a Global,
    args: &'a Args,
    options: Options,
    scp11: Option<scp11::Options>,
    link: Option<Link>,
}

impl<'a> Connection<'a> {
    pub(super) fn new(
        global: &'a Global,
        args: &'a Args,
        scp11: Option<scp11::Options>,
    ) -> Result<Self> {
        let version = args.keys.version()?;
        let level = args.level.map(Level);
        let scp11 = scp11.map(|options| {
            options
                .with_key_version(version)
                .with_level(level.unwrap_or(Level::FULL))
                .with_s16(args.s16)
        });
        scp11.as_ref().map_or(Ok(()), scp11::Options::check).map_err(Failure::input)?;

        let mut options = Options::new()
            .with_key_version(version)
            .with_level(level.unwrap_or(Level::C_MAC))
            .with_s16(args.s16)
            .with_empty_commands_counted(!args.skip_empty_counter)
            .with_strict_challenge(args.strict_challenge);
        if let Some(i) = args.scp_i {
            options = options.with_i(i);
        }
        if let Some(challenge) = args.host_challenge {
            options = options.with_host_challenge(challenge);
        }
        options.check().map_err(Failure::input)?;
        Ok(Self { global, args, options, scp11, link: None })
    }

    /// The most data that a command in the channel will be able to have.
    pub(super) fn max_data(&self) -> usize {
        self.scp11.as_ref().map_or(self.options.max_data(), scp11::Options::max_data)
    }

    /// Selects the domain, and opens no secure channel.
    pub(super) async fn select(&mut self) -> Result<(&mut Link, Option<Domain>)> {
        let link = match self.link.take() {
            Some(link) => link,
            None if self.args.logical_channel => {
                LogicalChannel::basic(self.global.card().await?).open().await?
            }
            None => LogicalChannel::basic(self.global.card().await?),
        };
        let link = self.link.insert(link);
        let domain = match (self.args.domain, self.args.no_select) {
            (aid, true) => aid.map(|aid| Domain::parse(aid, &[])),
            (Some(aid), false) => Some(Domain::select(link, aid).await?),
            (None, false) => Some(Domain::find(link).await?),
        };
        if domain.as_ref().is_some_and(Domain::is_card_locked) {
            output::warn("the card is locked (CARD_LOCKED)");
        }
        Ok((link, domain))
    }

    /// Selects the domain and opens the secure channel with the keys of the options.
    pub(super) async fn manager(&mut self) -> Result<Manager<'_>> {
        if let Some(mut options) = self.scp11.clone() {
            let (link, domain) = self.select().await?;
            if let Some(domain) = domain {
                options = options.with_domain(domain);
            }
            return Ok(CardManager::new(Secured::open_scp11(link, &options).await?));
        }
        let keys = self.args.keys.load().await?;
        if self.args.host_challenge.is_some() {
            output::warn("--host-challenge is for replays: a recording could pose as the card");
        }
        self.open(&keys, self.options.clone()).await
    }

    /// Opens a second channel, with other keys.
    pub(super) async fn reopen(&mut self, keys: &StaticKeys, version: u8) -> Result<Manager<'_>> {
        self.open(keys, self.options.clone().with_key_version(version)).await
    }

    /// Closes the logical channel, of which a card has few.
    pub(super) async fn close(self) {
        if let Some(link) = self.link.filter(|_| self.args.logical_channel)
            && let Err(error) = link.close().await
        {
            output::warn(format_args!("the logical channel may still be open: {error}"));
        }
    }

    async fn open(&mut self, keys: &StaticKeys, mut options: Options) -> Result<Manager<'_>> {
        let (link, domain) = self.select().await?;
        if let Some(domain) = domain {
            options = options.with_domain(domain);
        }
        let channel = Secured::open(link, keys, &options).await?;
        if channel.session().challenge_matches() == Some(false) {
            output::warn(
                "the card's pseudo-random challenge is not the expected one; if there are three \
                 keys, one of them may be wrong",
            );
        }
        Ok(CardManager::new(channel))
    }
}

/// The AID of the domain that `manager` talks to. Without a SELECT it is taken for the usual one.
pub(super) fn domain_aid(manager: &Manager<'_>) -> Aid {
    manager.session().domain().map_or(Domain::CARD_MANAGER, Domain::aid)
}
