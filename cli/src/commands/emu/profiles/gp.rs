//! The profiles of GlobalPlatform cards.

use std::path::PathBuf;

use chipwire_apdu::hex::Hex;
use chipwire_emulator::gp::{self, Credentials, LifeCycle};
use chipwire_emulator::{Card, Error, Secret};

use super::{Product, Profile};
use crate::failure::{Failure, Result};
use crate::secret::SecretArg;
use crate::{output, parse};

pub(super) const PROFILES: &[Profile] = &[
    Profile {
        name: "acosj",
        about: "GlobalPlatform with SCP02, as the ACOSJ sample card; keys 40..4F",
        options: OPTIONS,
        build: |options| options.gp.build(gp::Profile::acosj()).map(Product::from),
    },
    Profile {
        name: "scp01",
        about: "GlobalPlatform with SCP01; keys 40..4F",
        options: OPTIONS,
        build: |options| options.gp.build(gp::Profile::scp01()).map(Product::from),
    },
    Profile {
        name: "scp03",
        about: "GlobalPlatform with SCP03; keys 40..4F",
        options: OPTIONS,
        build: |options| options.gp.build(gp::Profile::scp03()).map(Product::from),
    },
    Profile {
        name: "scp11",
        about: "As scp03, and SCP11a, b and c with new keys; see --credentials",
        options: &["manager-key", "key-ver", "scp-i", "secured", "curve", "credentials"],
        build: |options| options.gp.build_scp11(),
    },
];

const OPTIONS: &[&str] = &["manager-key", "key-ver", "scp-i", "secured"];

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "GlobalPlatform profiles")]
pub(super) struct Options {
    /// The card manager's three keys [default: 40..4F]
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_MANAGER_KEY", hide_env_values = true)]
    manager_key: Option<SecretArg>,

    /// The version of those keys
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    key_ver: Option<u8>,

    /// The secure channel's parameter "i": 75 adds R-MAC to acosj, and 71 makes scp03 S16
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    scp_i: Option<u8>,

    /// Start in the state SECURED, which demands a MAC on card management
    #[arg(long)]
    secured: bool,

    /// The curve of the SCP11 keys [default: p256]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    curve: Option<Curve>,

    /// Where scp11 writes card-ca.der, its trust anchor, and host-chain.der and host-key.hex
    #[arg(long, value_name = "DIRECTORY")]
    credentials: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
#[value(rename_all = "lower")]
enum Curve {
    P256,
    P384,
    BrainpoolP256r1,
}

impl Options {
    fn build(&self, mut profile: gp::Profile) -> Result<Card> {
        if let Some(key) = &self.manager_key {
            profile = profile.with_key(&key.bytes("--manager-key")?);
        }
        if let Some(version) = self.key_ver {
            profile = profile.with_key_version(version);
        }
        if let Some(options) = self.scp_i {
            profile = profile.with_options(options);
        }
        if self.secured {
            profile = profile.with_life_cycle(LifeCycle::SECURED);
        }
        profile.build().map_err(|error| match error {
            Error::Crypto(_) if self.manager_key.is_some() => {
                Failure::input(error).context("--manager-key")
            }
            _ => error.into(),
        })
    }

    fn build_scp11(&self) -> Result<Product> {
        let credentials = Credentials::generate(match self.curve.unwrap_or(Curve::P256) {
            Curve::P256 => gp::Curve::P256,
            Curve::P384 => gp::Curve::P384,
            Curve::BrainpoolP256r1 => gp::Curve::BrainpoolP256r1,
        })?;
        let card = self.build(gp::Profile::scp11(&credentials))?;
        let Some(directory) = &self.credentials else {
            output::warn(
                "no host can verify this card or use SCP11a and c; \
                 give --credentials DIRECTORY to keep its trust anchor and a host's key",
            );
            return Ok(card.into());
        };
        let key = format!("{}\n", Hex(credentials.host_key().expose_secret()));
        let files = vec![
            (directory.join("card-ca.der"), Secret::new(credentials.trust_anchor())),
            (
                directory.join("host-chain.der"),
                Secret::new(credentials.host_certificates().concat()),
            ),
            (directory.join("host-key.hex"), Secret::new(key)),
        ];
        Ok(Product { card, files })
    }
}

/// The card of `-r emu:`.
pub(crate) fn fresh_card() -> Result<Card> {
    Ok(gp::Profile::acosj().build()?)
}
