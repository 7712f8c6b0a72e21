//! The profiles of GlobalPlatform cards.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use chipwire_apdu::hex::Hex;
use chipwire_emulator::gp::{self, Credentials, LifeCycle};
use chipwire_emulator::{Card, Error};
use zeroize::Zeroizing;

use super::Profile;
use crate::failure::{Failure, Result};
use crate::secret::SecretArg;
use crate::{output, parse};

pub(super) const PROFILES: &[Profile] = &[
    Profile {
        name: "acosj",
        about: "GlobalPlatform with SCP02, as the ACOSJ sample card; keys 40..4F",
        build: |options| options.gp.build(gp::Profile::acosj()),
    },
    Profile {
        name: "scp01",
        about: "GlobalPlatform with SCP01; keys 40..4F",
        build: |options| options.gp.build(gp::Profile::scp01()),
    },
    Profile {
        name: "scp03",
        about: "GlobalPlatform with SCP03; keys 40..4F",
        build: |options| options.gp.build(gp::Profile::scp03()),
    },
    Profile {
        name: "scp11",
        about: "As scp03, and SCP11a, b and c with new keys; see --credentials",
        build: |options| options.gp.build_scp11(),
    },
];

const HEADING: &str = "GlobalPlatform profiles";

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Options {
    /// The card manager's three keys [default: 40..4F]
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_MANAGER_KEY", hide_env_values = true)]
    #[arg(help_heading = HEADING)]
    manager_key: Option<SecretArg>,

    /// The version of those keys
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    #[arg(help_heading = HEADING)]
    key_ver: Option<u8>,

    /// The secure channel's parameter "i": 75 adds R-MAC to acosj, and 71 makes scp03 S16
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    #[arg(help_heading = HEADING)]
    scp_i: Option<u8>,

    /// Start in the state SECURED, which demands a MAC on card management
    #[arg(long)]
    #[arg(help_heading = HEADING)]
    secured: bool,

    /// The curve of the SCP11 keys [default: p256]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    #[arg(help_heading = HEADING)]
    curve: Option<Curve>,

    /// Where scp11 writes card-ca.der, its trust anchor, and host-chain.der and host-key.hex
    #[arg(long, value_name = "DIRECTORY")]
    #[arg(help_heading = HEADING)]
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
    fn build(&self, profile: gp::Profile) -> Result<Card> {
        if self.curve.is_some() || self.credentials.is_some() {
            return Err(Failure::input("--curve and --credentials go with --profile scp11"));
        }
        self.customize(profile)
    }

    fn customize(&self, mut profile: gp::Profile) -> Result<Card> {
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

    fn build_scp11(&self) -> Result<Card> {
        let credentials = Credentials::generate(match self.curve.unwrap_or(Curve::P256) {
            Curve::P256 => gp::Curve::P256,
            Curve::P384 => gp::Curve::P384,
            Curve::BrainpoolP256r1 => gp::Curve::BrainpoolP256r1,
        })?;
        let card = self.customize(gp::Profile::scp11(&credentials))?;
        match &self.credentials {
            Some(directory) => save(&credentials, directory)?,
            None => output::warn(
                "no host can verify this card or use SCP11a and c; \
                 give --credentials DIRECTORY to keep its trust anchor and a host's key",
            ),
        }
        Ok(card)
    }
}

/// Writes the three files, or none if one of them exists: it may belong to another card.
fn save(credentials: &Credentials, directory: &Path) -> Result {
    let key = Zeroizing::new(format!("{}\n", Hex(credentials.host_key().expose_secret())));
    let chain = credentials.host_certificates().concat();
    let files = [
        (directory.join("card-ca.der"), credentials.trust_anchor()),
        (directory.join("host-chain.der"), &chain),
        (directory.join("host-key.hex"), key.as_bytes()),
    ];
    if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        return Err(Failure::file(path, "the file exists; choose another directory or delete it"));
    }
    fs::create_dir_all(directory).map_err(|error| Failure::file(directory, error))?;

    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    files.iter().try_for_each(|(path, contents)| {
        let written = options.open(path).and_then(|mut file| file.write_all(contents));
        written.map_err(|error| Failure::file(path, error))
    })
}

pub(super) fn fresh_card() -> Result<Card> {
    Ok(gp::Profile::acosj().build()?)
}
