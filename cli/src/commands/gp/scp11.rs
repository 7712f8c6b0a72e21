//! The options of SCP11.

use std::path::{Path, PathBuf};

use chipwire_apdu::hex;
use chipwire_gp_scp::Error;
use chipwire_gp_scp::scp11::{Certificate, Curve, Host, Options, PrivateKey, PublicKey, Trust};
use zeroize::Zeroizing;

use crate::failure::{Failure, Result};
use crate::output;
use crate::secret::SecretArg;

/// No file of certificates is larger.
const MAX_FILE_LEN: u64 = 1 << 20;
const HOST_KEY: &str = "CHIPWIRE_HOST_KEY";

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "SCP11")]
pub(super) struct Args {
    /// Use SCP11, and trust a card whose certificates lead to this certificate or public key
    #[arg(long, global = true, value_name = "FILE", conflicts_with = "card_public_key")]
    trust_anchor: Option<PathBuf>,

    /// Use SCP11, and trust the card that has this key: an uncompressed point, as HEX or @FILE
    #[arg(
        long,
        global = true,
        value_name = "KEY",
        env = "CHIPWIRE_CARD_PUBLIC_KEY",
        hide_env_values = true
    )]
    card_public_key: Option<SecretArg>,

    /// The variant [default: a with --host-chain, else b]
    #[arg(long, global = true, value_name = "VARIANT", ignore_case = true)]
    scp11: Option<Variant>,

    /// The host's certificates, its own last: DER, PEM or tag 7F21
    #[arg(long, global = true, value_name = "FILE")]
    host_chain: Option<PathBuf>,

    /// The host's private key: HEX, or @FILE in hex or PEM
    #[arg(
        long,
        global = true,
        value_name = "KEY",
        env = HOST_KEY,
        hide_env_values = true
    )]
    host_key: Option<SecretArg>,

    /// The identifier and version of the card's key that verifies the host's chain, such as 10:01
    #[arg(long, global = true, value_name = "HEX", value_parser = hex::decode_array::<2>)]
    authority_key: Option<[u8; 2]>,

    /// The length of the session keys: 16, 24 or 32 [default: 16]
    #[arg(long, global = true, value_name = "BYTES")]
    session_key_len: Option<u8>,

    /// Fix the host's ephemeral key. Only for replaying recordings
    #[arg(
        long,
        global = true,
        value_name = "KEY",
        env = "CHIPWIRE_EPHEMERAL_KEY",
        hide_env_values = true
    )]
    ephemeral_key: Option<SecretArg>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Variant {
    A,
    B,
    C,
}

impl Args {
    /// The options, if SCP11 is asked for. Half a request must not fall back to the test key.
    pub(super) fn options(&self) -> Result<Option<Options>> {
        let trust = match (&self.trust_anchor, &self.card_public_key) {
            (Some(path), _) => read(path, Trust::parse)?,
            (None, Some(point)) => Trust::CardKey(
                PublicKey::from_point(&point.bytes("--card-public-key")?)
                    .map_err(|error| Failure::input(error).context("--card-public-key"))?,
            ),
            (None, None) if self.is_asked_for() => {
                return Err(Failure::input("SCP11 needs --trust-anchor or --card-public-key"));
            }
            (None, None) => return Ok(None),
        };
        let card_curve = match &trust {
            Trust::CardKey(key) => Some(key.curve()),
            _ => None,
        };
        let (mut options, curve) = match (self.scp11, &self.host_chain, &self.host_key) {
            (Some(Variant::B), ..) => (Options::b(trust), card_curve),
            (None, None, _) if !self.has_host_key_option() => (Options::b(trust), card_curve),
            (variant, Some(path), Some(key)) => {
                let chain = read(path, Certificate::parse_chain)?;
                let curve = chain.last().map(|own| own.public_key().curve());
                let host = Host::new(private_key(key, "--host-key", curve)?, chain);
                let host = host.map_err(Failure::input)?;
                match variant {
                    Some(Variant::C) => (Options::c(trust, host), curve),
                    _ => (Options::a(trust, host), curve),
                }
            }
            _ => return Err(Failure::input("SCP11a and SCP11c need --host-chain and --host-key")),
        };
        if let Some([id, version]) = self.authority_key {
            options = options.with_authority_key(id, version);
        }
        if let Some(key) = &self.ephemeral_key {
            output::warn("--ephemeral-key is for replays: a recording could pose as the card");
            options = options.with_ephemeral_key(private_key(key, "--ephemeral-key", curve)?);
        }
        Ok(Some(options.with_key_len(self.session_key_len.unwrap_or(16))))
    }

    /// The variable may be set for other cards, and asks for nothing.
    fn has_host_key_option(&self) -> bool {
        self.host_key.is_some() && std::env::var_os(HOST_KEY).is_none()
    }

    fn is_asked_for(&self) -> bool {
        self.scp11.is_some()
            || self.host_chain.is_some()
            || self.has_host_key_option()
            || self.authority_key.is_some()
            || self.session_key_len.is_some()
    }
}

fn read<T>(path: &Path, parse: fn(&[u8]) -> Result<T, Error>) -> Result<T> {
    let bytes = chipwire_text::read_bytes(path, MAX_FILE_LEN);
    parse(&bytes.map_err(|error| Failure::file(path, error))?)
        .map_err(|error| Failure::file(path, error))
}

/// Reads a key of `curve`, or of P-256 where nothing names one.
fn private_key(secret: &SecretArg, option: &str, curve: Option<Curve>) -> Result<PrivateKey> {
    let text = secret.text(option)?;
    let decoded = hex::decode(&text).map(Zeroizing::new);
    let bytes = decoded.as_ref().map_or(text.as_bytes(), |bytes| bytes);
    PrivateKey::parse(curve.unwrap_or(Curve::P256), bytes)
        .map_err(|error| Failure::input(error).context(option))
}
