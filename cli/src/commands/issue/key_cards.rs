//! Making key cards, and changing their secrets.

use chipwire_terminal::{KeyCardKind, KeyCode, KeyPurpose, Scheme, make_root_card};
use serde_json::json;

use super::{Setup, pin, report, scheme_key, sent};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;
use crate::secret::SecretArg;

const ANY: &[KeyCardKind] = &[KeyCardKind::Root, KeyCardKind::Issuer, KeyCardKind::Device];

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Make the root key card, or give it the factors of new applications
    RootCard(NewCard),
    /// With the root key card, make an issuer card
    IssuerCard(NewCard),
    /// With the root key card, make a device card or add keys to one
    DeviceCard {
        #[command(flatten)]
        card: NewCard,
        /// The keys that it gets, such as 0102,0103; by default, every read key
        #[arg(long, value_name = "CODE", value_delimiter = ',')]
        keys: Vec<KeyCode>,
    },
    /// Change the PIN of the card in --key-card
    ChangePin {
        /// The PIN to set
        #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_NEW_PIN", hide_env_values = true)]
        new_pin: SecretArg,
    },
    /// Change the transport key of the card in --key-card
    ChangeTransportKey {
        /// The key to set
        #[arg(
            long,
            value_name = "HEX",
            env = "CHIPWIRE_NEW_TRANSPORT_KEY",
            hide_env_values = true
        )]
        new_transport_key: SecretArg,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct NewCard {
    /// The PIN of the card that is made
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
    pin: SecretArg,
}

impl Command {
    pub(super) async fn run(self, setup: &Setup, global: &Global) -> Result {
        match self {
            Self::RootCard(card) => card.make_root(setup, global).await,
            Self::IssuerCard(card) => card.make(setup.scheme()?, None, setup, global).await,
            Self::DeviceCard { card, keys } => {
                let scheme = setup.scheme()?;
                let keys = device_keys(&scheme, keys)?;
                card.make(scheme, Some(keys), setup, global).await
            }
            Self::ChangePin { new_pin } => {
                let new = pin(&new_pin, "--new-pin")?;
                let mut card = setup.connect(global).await?.open(ANY).await?;
                card.change_pin(new).await.map_err(sent)?;
                changed(global, card.kind(), "PIN")
            }
            Self::ChangeTransportKey { new_transport_key } => {
                let missing = || Failure::input("give the present key with --transport-key");
                let old = setup.transport_key.as_ref().ok_or_else(missing)?;
                let old = scheme_key(old, "--transport-key")?;
                let new = scheme_key(&new_transport_key, "--new-transport-key")?;
                let mut card = setup.connect(global).await?.open(ANY).await?;
                card.change_transport_key(&old, &new).await.map_err(sent)?;
                changed(global, card.kind(), "transport key")
            }
        }
    }
}

impl NewCard {
    async fn make_root(self, setup: &Setup, global: &Global) -> Result {
        let (scheme, keys, pin) =
            (setup.scheme()?, setup.issuing_keys()?, pin(&self.pin, "--pin")?);
        let added =
            make_root_card(global.card().await?, &scheme, &keys, &pin).await.map_err(sent)?;
        let kept: Vec<_> = codes(&scheme).filter(|code| !added.contains(code)).collect();
        if !kept.is_empty() {
            output::note(format_args!(
                "The card keeps the factors it had for {}",
                names(&kept).join(" ")
            ));
        }
        ready(global, KeyCardKind::Root, &codes(&scheme).collect::<Vec<_>>())
    }

    /// Makes a device card with `device_keys`, or without them an issuer card.
    async fn make(
        self,
        scheme: Scheme,
        device_keys: Option<Vec<KeyCode>>,
        setup: &Setup,
        global: &Global,
    ) -> Result {
        let (keys, pin) = (setup.issuing_keys()?, pin(&self.pin, "--pin")?);
        let all: Vec<_> = codes(&scheme).collect();
        let (root, card) = (setup.connect(global).await?, global.card().await?);
        let mut station = root.station(&[KeyCardKind::Root], scheme).await?.with_keys(keys);
        match device_keys {
            Some(codes) => {
                station.make_device_card(card, &pin, &codes).await.map_err(sent)?;
                ready(global, KeyCardKind::Device, &codes)
            }
            None => {
                station.make_issuer_card(card, &pin).await.map_err(sent)?;
                ready(global, KeyCardKind::Issuer, &all)
            }
        }
    }
}

fn device_keys(scheme: &Scheme, mut keys: Vec<KeyCode>) -> Result<Vec<KeyCode>> {
    if keys.is_empty() {
        keys.extend(codes(scheme).filter(|code| code.purpose == KeyPurpose::Read));
    }
    keys.push(KeyCode::CARD_CHECK);
    keys.sort();
    keys.dedup();
    for &code in &keys {
        scheme.factor(code)?;
        if code.purpose == KeyPurpose::Master {
            output::warn(format_args!("{code} is a master key, which terminals seldom need"));
        }
    }
    Ok(keys)
}

fn codes(scheme: &Scheme) -> impl Iterator<Item = KeyCode> {
    scheme.keys().map(|(code, _)| code)
}

fn names(codes: &[KeyCode]) -> Vec<String> {
    codes.iter().map(ToString::to_string).collect()
}

fn ready(global: &Global, kind: KeyCardKind, codes: &[KeyCode]) -> Result {
    let (kind, keys) = (kind.to_string(), names(codes));
    let text = format!("The {kind} is ready, with the keys {}", keys.join(" "));
    report(global, text, &json!({ "card": kind, "keys": keys }));
    Ok(())
}

fn changed(global: &Global, kind: KeyCardKind, what: &str) -> Result {
    let json = json!({ "card": kind.to_string(), "changed": what });
    report(global, format_args!("Changed the {what} of the {kind}"), &json);
    Ok(())
}
