use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_emulator::scheme;

use super::{Product, Profile};
use crate::commands::issue::{pin, scheme_key};
use crate::failure::{Failure, Result};
use crate::secret::SecretArg;

pub(super) const PROFILES: &[Profile] = &[
    Profile {
        name: "root-card",
        about: "A root key card with a random system root; needs --pin and --transport-key",
        options: OPTIONS,
        build: |options| key_card(options, scheme::Profile::root_card),
    },
    Profile {
        name: "issuer-card",
        about: "An issuer card with no roots yet; needs --pin and --transport-key",
        options: OPTIONS,
        build: |options| key_card(options, scheme::Profile::issuer_card),
    },
    Profile {
        name: "device-card",
        about: "A device card with no roots yet; needs --pin and --transport-key",
        options: OPTIONS,
        build: |options| key_card(options, scheme::Profile::device_card),
    },
];

const OPTIONS: &[&str] = &["pin", "transport-key"];

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Key card profiles")]
pub(super) struct Options {
    /// The key card's PIN
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
    pin: Option<SecretArg>,

    /// The 16-byte key under which keys enter and leave a key card
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_TRANSPORT_KEY", hide_env_values = true)]
    transport_key: Option<SecretArg>,
}

fn key_card(
    options: &super::Options,
    profile: fn(&Pin, &SecretKey<TripleDes>) -> scheme::Profile,
) -> Result<Product> {
    let (Some(digits), Some(key)) = (&options.scheme.pin, &options.scheme.transport_key) else {
        return Err(Failure::input("a key card needs --pin and --transport-key"));
    };
    let profile = profile(&pin(digits, "--pin")?, &scheme_key(key, "--transport-key")?);
    Ok(profile.build()?.into())
}
