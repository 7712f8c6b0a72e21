//! `chipwire keys`.

use std::path::PathBuf;
use std::sync::Arc;

use chipwire_apdu::hex::{self, Hex};
use chipwire_crypto::Cipher;
use chipwire_keysys::gp::{DiversificationData, Kdf, KeyRole};
use chipwire_keysys::hierarchy::{CardNumber, ChipSerial, KeyCode};
use chipwire_keysys::{Derivation, KeyHandle, pboc};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::{Value, json};

use super::issue::open_scheme;
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;
use crate::secret::{SecretArg, token};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Print a key's check value
    Check(Key),
    /// Derive keys, and print their check values
    Derive {
        /// Print the keys themselves, in the clear
        #[arg(long, global = true)]
        reveal: bool,
        #[command(subcommand)]
        method: Method,
    },
    /// Store a key in a PKCS#11 token, from which it cannot be read again
    Import {
        #[command(flatten)]
        key: Key,
        /// Where to store it: pkcs11:object=LABEL
        #[arg(long, value_name = "URI")]
        into: SecretArg,
    },
}

#[derive(Debug, clap::Args)]
struct Key {
    /// The key: hex, @FILE, or for a check value also a pkcs11: URI
    #[arg(long, value_name = "KEY", env = "CHIPWIRE_KEY", hide_env_values = true)]
    key: SecretArg,
    /// Its cipher; des is 3DES. A key in a token knows its own
    #[arg(long, default_value = "des", value_parser = ciphers())]
    cipher: Cipher,
}

#[derive(Debug, clap::Args)]
struct MasterKey {
    /// The key to derive from: hex, @FILE or a pkcs11: URI
    #[arg(long, value_name = "KEY", env = "CHIPWIRE_MASTER_KEY", hide_env_values = true)]
    master_key: SecretArg,
}

#[derive(Debug, clap::Subcommand)]
enum Method {
    /// From a scheme's system root: its application roots, or one card's keys
    Scheme {
        #[command(flatten)]
        master: MasterKey,
        /// The scheme file
        #[arg(long, value_name = "FILE", env = "CHIPWIRE_SCHEME")]
        scheme: PathBuf,
        /// Only these keys, such as 0102
        #[arg(long, value_name = "CODE", value_delimiter = ',', conflicts_with = "chip")]
        code: Vec<KeyCode>,
        /// Derive the keys of the card with this number
        #[arg(long, conflicts_with = "chip")]
        number: Option<CardNumber>,
        /// Derive the card-manager keys of the chip with this serial of 6 bytes
        #[arg(long, value_name = "HEX", value_parser = hex::decode_array::<6>)]
        chip: Option<[u8; 6]>,
    },
    /// A PBOC card key
    Pboc {
        #[command(flatten)]
        master: MasterKey,
        /// The master key's cipher: des, which is 3DES, or sm4
        #[arg(long, default_value = "des", value_parser = ciphers())]
        cipher: Cipher,
        /// 8 bytes, or a card's serial of 10, whose right 8 count. Repeat it for each level
        #[arg(long, value_name = "HEX", required = true, value_parser = factor)]
        factor: Vec<pboc::Factor>,
    },
    /// The three keys of a GlobalPlatform card
    Gp {
        #[command(flatten)]
        master: MasterKey,
        /// The diversification: visa2, emv or kdf3
        #[arg(long, value_name = "NAME", value_parser = kdf)]
        kdf: Kdf,
        /// The first 10 bytes of the card's answer to INITIALIZE UPDATE
        #[arg(long, value_name = "HEX", value_parser = hex::decode_array::<10>)]
        data: DiversificationData,
        /// The cipher of the card's keys; by default, the master key's
        #[arg(long, value_parser = ciphers())]
        cipher: Option<Cipher>,
    },
}

/// A key's name, its parent, and the step between them.
type Child = (String, Arc<dyn KeyHandle>, Derivation);

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Result {
        let key = match self.command {
            Command::Derive { reveal, method } => {
                return report(method.children().await?, reveal, global).await;
            }
            Command::Check(Key { key, cipher }) => match key.token_key("--key").await? {
                Some(key) => key,
                None => Arc::new(key.key("--key", cipher)?),
            },
            Command::Import { key: Key { key, cipher }, into } => {
                let key = key.key("--key", cipher)?;
                let uri = token::Uri::parse(&into.text("--into")?);
                let uri =
                    uri.ok_or_else(|| Failure::input("--into takes pkcs11:object=LABEL"))??;
                let label = uri.object()?;
                uri.open().await?.import(label, &key).await.map_err(failure)?
            }
        };
        let check_value = key.check_value().await.map_err(failure)?.to_string();
        if global.json {
            output::json(
                &json!({ "cipher": key.cipher().to_string(), "check_value": check_value }),
            );
        } else {
            output::line(check_value);
        }
        Ok(())
    }
}

impl Method {
    async fn children(self) -> Result<Vec<Child>> {
        match self {
            Self::Scheme { master, scheme, mut code, number, chip } => {
                let scheme = open_scheme(Some(&scheme))?;
                let system = master.open(Cipher::TripleDes).await?;
                if let Some(chip) = chip {
                    let step = scheme.factor(KeyCode::CARD_MANAGER)?.derivation();
                    let root = system.derive(&step).await.map_err(failure)?;
                    return Ok(key_set(&root, ChipSerial(chip).derivations()));
                }
                if code.is_empty() {
                    code.extend(scheme.keys().map(|(code, _)| code));
                }
                let mut children = Vec::new();
                for code in code {
                    let step = scheme.factor(code)?.derivation();
                    children.push(match number {
                        None => (code.to_string(), Arc::clone(&system), step),
                        Some(number) => {
                            let root = system.derive(&step).await.map_err(failure)?;
                            (Hex(&code.to_card_bytes()).to_string(), root, number.derivation())
                        }
                    });
                }
                Ok(children)
            }
            Self::Pboc { master, cipher, mut factor } => {
                let last = factor.pop().ok_or_else(|| Failure::input("give a --factor"))?;
                let step = pboc::derivation(cipher, &last).map_err(failure)?;
                let parent = pboc::diversify_handle(&master.open(cipher).await?, &factor).await;
                Ok(vec![("card".to_owned(), parent.map_err(failure)?, step)])
            }
            Self::Gp { master, kdf, data, cipher } => {
                let master = master.open(kdf.master_cipher()).await?;
                let cipher = cipher.unwrap_or(master.cipher());
                let step = |role| kdf.derivation(role, &data, cipher, master.key_len());
                Ok(key_set(&master, KeyRole::ALL.map(step)))
            }
        }
    }
}

impl MasterKey {
    async fn open(&self, cipher: Cipher) -> Result<Arc<dyn KeyHandle>> {
        self.master_key.handle("--master-key", cipher).await
    }
}

fn key_set(parent: &Arc<dyn KeyHandle>, steps: [Derivation; 3]) -> Vec<Child> {
    let named = ["enc", "mac", "dek"].into_iter().zip(steps);
    named.map(|(name, step)| (name.to_owned(), Arc::clone(parent), step)).collect()
}

async fn report(children: Vec<Child>, reveal: bool, global: &Global) -> Result {
    let mut entries = Vec::new();
    for (name, parent, step) in children {
        // Without --reveal, a child of a key in a token stays there too.
        let (check_value, key) = if reveal {
            let key = parent.derive_secret(&step).await.map_err(failure)?;
            (key.check_value(), Some(Hex(key.expose_secret()).to_string()))
        } else {
            let key = parent.derive(&step).await.map_err(failure)?;
            (key.check_value().await.map_err(failure)?, None)
        };
        let check_value = check_value.to_string();
        match key {
            None if global.json => {
                entries.push(json!({ "name": name, "check_value": check_value }))
            }
            Some(key) if global.json => {
                entries.push(json!({ "name": name, "check_value": check_value, "key": key }));
            }
            None => output::line(format_args!("{name:<4}  {check_value}")),
            Some(key) => output::line(format_args!("{name:<4}  {check_value}  {key}")),
        }
    }
    if global.json {
        output::json(&Value::Array(entries));
    }
    Ok(())
}

fn failure(error: chipwire_keysys::Error) -> Failure {
    match error {
        chipwire_keysys::Error::Store(_) => Failure::refused(error),
        _ => Failure::input(error),
    }
}

fn ciphers() -> impl TypedValueParser<Value = Cipher> {
    PossibleValuesParser::new(["des", "aes", "sm4"]).map(|name| match name.as_str() {
        "aes" => Cipher::Aes,
        "sm4" => Cipher::Sm4,
        _ => Cipher::TripleDes,
    })
}

fn kdf(name: &str) -> Result<Kdf, &'static str> {
    let found = Kdf::ALL.iter().find(|kdf| kdf.to_string().eq_ignore_ascii_case(name));
    found.copied().ok_or("expected visa2, emv or kdf3")
}

fn factor(text: &str) -> Result<pboc::Factor, String> {
    let bytes = hex::decode(text).map_err(|error| error.to_string())?;
    let right = bytes.last_chunk().filter(|_| matches!(bytes.len(), 8 | 10));
    right.copied().ok_or_else(|| "expected 8 or 10 bytes".to_owned())
}
