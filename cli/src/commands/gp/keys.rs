//! The static keys, from the options or from GlobalPlatformPro's environment variables.

use std::env;

use chipwire_gp_scp::{Kdf, StaticKey, StaticKeys};

use crate::failure::{Failure, Result};
use crate::secret::SecretArg;
use crate::{output, parse};

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Args {
    /// The key for all three roles, or the master key: HEX, @FILE or pkcs11:… [env: GP_KEY]
    /// [default: the test key 40..4F]
    #[arg(long, global = true, value_name = "KEY")]
    key: Option<SecretArg>,

    /// The ENC key [env: GP_KEY_ENC]
    #[arg(long, global = true, value_name = "KEY")]
    key_enc: Option<SecretArg>,

    /// The MAC key [env: GP_KEY_MAC]
    #[arg(long, global = true, value_name = "KEY")]
    key_mac: Option<SecretArg>,

    /// The key that encrypts other keys [env: GP_KEY_DEK]
    #[arg(long, global = true, value_name = "KEY")]
    key_dek: Option<SecretArg>,

    /// How the card's keys come from the given ones
    #[arg(long, global = true, value_name = "NAME", env = "GP_KEY_KDF", ignore_case = true)]
    key_kdf: Option<KdfName>,

    /// The key version [env: GP_KEY_VER, in decimal unless it starts with 0x] [default: any]
    #[arg(long, global = true, value_name = "HEX", value_parser = parse::byte)]
    key_ver: Option<u8>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(super) enum KdfName {
    None,
    Visa2,
    #[value(alias = "emv-cps")]
    Emv,
    Kdf3,
}

impl KdfName {
    pub(super) fn kdf(self) -> Option<Kdf> {
        match self {
            Self::None => None,
            Self::Visa2 => Some(Kdf::Visa2),
            Self::Emv => Some(Kdf::EmvCps),
            Self::Kdf3 => Some(Kdf::Kdf3),
        }
    }
}

/// A secret, and the option or variable that gave it.
pub(super) type Named = (&'static str, SecretArg);

impl Args {
    pub(super) fn version(&self) -> Result<u8> {
        let variables = ["GP_KEY_VER", "GP_KEY_VERSION"];
        let variable = variables.into_iter().find_map(|name| Some((name, variable(name)?)));
        match (self.key_ver, variable) {
            (Some(version), _) => Ok(version),
            (None, None) => Ok(0),
            (None, Some((name, text))) => match text.trim().to_ascii_lowercase() {
                text if text.starts_with("0x") => parse::byte(&text).ok(),
                text => text.parse().ok(),
            }
            .ok_or_else(|| Failure::input("expected 0 to 255, or 0x00 to 0xFF").context(name)),
        }
    }

    pub(super) async fn load(&self) -> Result<StaticKeys> {
        let keys = match given([
            ("--key", &self.key, "GP_KEY"),
            ("--key-enc", &self.key_enc, "GP_KEY_ENC"),
            ("--key-mac", &self.key_mac, "GP_KEY_MAC"),
            ("--key-dek", &self.key_dek, "GP_KEY_DEK"),
        ])? {
            (None, [None, None, None]) => {
                output::warn(
                    "no key was given, so the TEST KEY 40..4F is used; a card with other keys may \
                     count this as a failed try and lock after a few (give --key or GP_KEY)",
                );
                StaticKeys::test_keys()
            }
            (Some(all), [None, None, None]) => StaticKeys::single(key(&all).await?),
            (all, each) => {
                let [enc, mac, dek] = three(all, each, "--key")?;
                StaticKeys::separate(key(&enc).await?, key(&mac).await?, key(&dek).await?)
            }
        };
        Ok(match self.key_kdf.and_then(KdfName::kdf) {
            Some(kdf) => keys.with_kdf(kdf),
            None => keys,
        })
    }
}

/// An option's name, its value, and its variable.
type Source<'a> = (&'static str, &'a Option<SecretArg>, &'static str);

/// The key for all roles, and those for ENC, MAC and DEK.
///
/// A forgotten variable must not slip one key into a set. So the option for all roles hides the
/// variables, and the variable for all roles does not go with the others.
pub(super) fn given(sources: [Source<'_>; 4]) -> Result<(Option<Named>, [Option<Named>; 3])> {
    let [(_, option_for_all, variable_for_all), roles @ ..] = sources;
    let is_read = |(_, value, name): &&Source<'_>| value.is_none() && variable(name).is_some();
    if option_for_all.is_none()
        && variable(variable_for_all).is_some()
        && let Some((.., name)) = roles.iter().find(is_read)
    {
        return Err(Failure::input(format!(
            "{variable_for_all} and {name} are both set; unset one"
        )));
    }
    let [all, each @ ..] = sources.map(|(option, value, name)| match value {
        Some(value) => Some((option, value.clone())),
        None if option_for_all.is_some() => None,
        None => Some((name, variable(name)?.parse().ok()?)),
    });
    Ok((all, each))
}

/// The ENC, MAC and DEK keys, where `all` stands in for those that are missing.
pub(super) fn three(
    all: Option<Named>,
    each: [Option<Named>; 3],
    option: &str,
) -> Result<[Named; 3]> {
    match each.map(|own| own.or_else(|| all.clone())) {
        [Some(enc), Some(mac), Some(dek)] => Ok([enc, mac, dek]),
        _ => Err(Failure::input(format!(
            "give {option}, or all three of {option}-enc, {option}-mac and {option}-dek"
        ))),
    }
}

/// A key in a token, or bytes whose cipher the card's protocol will settle.
pub(super) async fn key((option, secret): &Named) -> Result<StaticKey> {
    match secret.token_key(option).await? {
        Some(handle) => Ok(handle.into()),
        None => StaticKey::from_slice(&secret.bytes(option)?)
            .map_err(|error| Failure::input(error).context(option)),
    }
}

/// A variable that is set, even to nothing: an empty key must not turn into the test key.
fn variable(name: &str) -> Option<String> {
    env::var_os(name).map(|value| value.to_string_lossy().into_owned())
}
