//! `chipwire gp put-key`.

use chipwire_apdu::StatusWord;
use chipwire_crypto::{AnyKey, CheckValue};
use chipwire_gp_scp::{Error, Kdf, KeyRole, PutKey, Session, StaticKey, StaticKeys, WrappedKey};
use serde_json::{Map, json};
use zeroize::Zeroizing;

use super::channel::Manager;
use super::delegation::CipherName;
use super::keys::{self, KdfName, Named};
use super::{Connection, confirm};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::secret::SecretArg;
use crate::{output, parse};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The new key for all three roles, or the new master key [env: CHIPWIRE_NEW_KEY]
    #[arg(long, value_name = "KEY")]
    new_key: Option<SecretArg>,

    /// The new ENC key [env: CHIPWIRE_NEW_KEY_ENC]
    #[arg(long, value_name = "KEY")]
    new_key_enc: Option<SecretArg>,

    /// The new MAC key [env: CHIPWIRE_NEW_KEY_MAC]
    #[arg(long, value_name = "KEY")]
    new_key_mac: Option<SecretArg>,

    /// The new DEK [env: CHIPWIRE_NEW_KEY_DEK]
    #[arg(long, value_name = "KEY")]
    new_key_dek: Option<SecretArg>,

    /// Derive the card's keys from --new-key, which may then be pkcs11:…
    #[arg(
        long,
        value_name = "NAME",
        ignore_case = true,
        conflicts_with_all = ["new_key_enc", "new_key_mac", "new_key_dek"]
    )]
    new_key_kdf: Option<KdfName>,

    /// The new keys' version [default: the present one, or 01 after the factory's FF]
    #[arg(long, value_name = "HEX", value_parser = version)]
    new_key_ver: Option<u8>,

    /// Add a key set, and keep the one that authenticates. A new domain's first keys need this
    #[arg(long)]
    add: bool,

    /// Put --new-key as the domain's one key for this purpose, in place of the channel's keys
    #[arg(
        long,
        value_name = "NAME",
        ignore_case = true,
        conflicts_with_all = ["new_key_enc", "new_key_mac", "new_key_dek", "new_key_kdf"]
    )]
    purpose: Option<Purpose>,

    /// The cipher of that key
    #[arg(
        long,
        value_name = "NAME",
        default_value = "aes",
        ignore_case = true,
        requires = "purpose"
    )]
    cipher: CipherName,

    /// Send AES keys as `88 10 …`, as GPShell does, and not as `88 11 10 …`
    #[arg(long)]
    no_aes_length: bool,

    /// Agree that only the new keys will open the card
    #[arg(long)]
    yes: bool,
}

/// Each has the key version that GlobalPlatform's configurations give it.
#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Purpose {
    Token = 0x70,
    Receipt = 0x71,
    Dap = 0x73,
}

fn version(text: &str) -> Result<u8, &'static str> {
    let version = parse::byte(text).ok().filter(|version| (0x01..=0x7F).contains(version));
    version.ok_or("a key version runs from 01 to 7F")
}

/// The channel's new keys, before the card has named its cipher.
enum NewKeys {
    Plain([Zeroizing<Vec<u8>>; 3]),
    Diversified(StaticKey, Kdf),
}

impl NewKeys {
    fn plain(keys: [Named; 3]) -> Result<Self> {
        let [enc, mac, dek] = keys.map(|(option, key)| {
            let bytes = key.bytes(option)?;
            StaticKey::from_slice(&bytes).map_err(|error| Failure::input(error).context(option))?;
            Ok::<_, Failure>(bytes)
        });
        let keys = [enc?, mac?, dek?];
        if !keys.is_sorted_by(|one, next| one.len() == next.len()) {
            return Err(Failure::input("the three new keys must have one length"));
        }
        Ok(Self::Plain(keys))
    }

    async fn diversified(master: &Named, kdf: Kdf) -> Result<Self> {
        let key = keys::key(master).await?;
        key.handle(kdf.master_cipher()).map_err(|error| Failure::input(error).context(master.0))?;
        Ok(Self::Diversified(key, kdf))
    }

    async fn for_card(&self, session: &Session) -> Result<[AnyKey; 3]> {
        let cipher = session.dek()?.cipher();
        match (self, session.diversification_data()) {
            (Self::Plain(keys), _) => {
                let [enc, mac, dek] =
                    keys.each_ref().map(|key| AnyKey::new(cipher, key).map_err(Error::from));
                Ok([enc?, mac?, dek?])
            }
            (Self::Diversified(master, kdf), Some(card)) => {
                Ok(master.diversify(*kdf, card, cipher).await?)
            }
            (Self::Diversified(..), None) => {
                Err(Failure::refused("SCP11 gives no data to diversify by"))
            }
        }
    }
}

impl Args {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let (all, each) = keys::given([
            ("--new-key", &self.new_key, "CHIPWIRE_NEW_KEY"),
            ("--new-key-enc", &self.new_key_enc, "CHIPWIRE_NEW_KEY_ENC"),
            ("--new-key-mac", &self.new_key_mac, "CHIPWIRE_NEW_KEY_MAC"),
            ("--new-key-dek", &self.new_key_dek, "CHIPWIRE_NEW_KEY_DEK"),
        ])?;
        let only = |option| {
            all.as_ref().ok_or_else(|| Failure::input(format!("{option} needs --new-key")))
        };
        if let Some(purpose) = self.purpose {
            let (option, key) = only("--purpose")?;
            let key = key.key(option, self.cipher.into())?;
            return self.put_single(purpose, &key, card, global).await;
        }
        let new_keys = match self.new_key_kdf.and_then(KdfName::kdf) {
            Some(kdf) => NewKeys::diversified(only("--new-key-kdf")?, kdf).await?,
            None => NewKeys::plain(keys::three(all, each, "--new-key")?)?,
        };
        confirm(self.yes, "a card whose new keys are lost can never be managed again")?;

        let mut manager = card.manager().await?;
        let session = manager.session();
        let keys = new_keys.for_card(session).await?;
        let mut put = PutKey::replacing(session, &keys).await?;
        if let Some(version) = self.new_key_ver {
            put = put.with_version(version);
        }
        if self.add {
            put = put.with_replaced(0);
        }
        let names = KeyRole::ALL.iter().map(ToString::to_string);
        let check_values: Vec<_> = names.zip(keys.iter().map(AnyKey::check_value)).collect();
        let put = self.send(put, &check_values, &mut manager).await?;

        let [enc, mac, dek] = keys;
        let proof = card.reopen(&StaticKeys::separate(enc, mac, dek), put.version()).await;
        proof.map_err(|failure| {
            failure.context("the keys WERE CHANGED, but they opened no channel")
        })?;
        report(&put, &check_values, true, global);
        Ok(())
    }

    async fn put_single(
        &self,
        purpose: Purpose,
        key: &AnyKey,
        card: &mut Connection<'_>,
        global: &Global,
    ) -> Result {
        confirm(self.yes || self.add, "without --add this replaces the key that is on the card")?;
        let mut manager = card.manager().await?;
        let version = self.new_key_ver.unwrap_or(purpose as u8);
        if !self.add && version == manager.session().key_version() {
            return Err(Failure::refused(format_args!(
                "version {version:02X} holds the keys of this channel; choose another --new-key-ver"
            )));
        }
        let wrapped = WrappedKey::wrap(key, manager.session().dek()?).await?;
        let put = PutKey::new(version, [wrapped]).with_replaced(if self.add { 0 } else { version });
        let check_values = [(format!("{purpose:?}"), key.check_value())];
        report(&self.send(put, &check_values, &mut manager).await?, &check_values, false, global);
        Ok(())
    }

    /// Shows the check values first: if the answer is lost, they tell which keys to try.
    async fn send(
        &self,
        put: PutKey,
        check_values: &[(String, CheckValue)],
        manager: &mut Manager<'_>,
    ) -> Result<PutKey> {
        let put = put.with_aes_length_byte(!self.no_aes_length);
        for (name, check_value) in check_values {
            let version = put.version();
            output::note(format_args!(
                "new {name} key, version {version:02X}: check value {check_value}"
            ));
        }
        match manager.put_key(&put).await {
            Ok(()) => Ok(put),
            Err(error @ Error::Transport(_)) => {
                Err(Failure::from(error).context("keep both the old and the new keys"))
            }
            Err(Error::Refused(refused)) if refused.status() == StatusWord::DATA_NOT_FOUND => {
                Err(Failure::refused(format_args!("{refused}; a domain's first keys need --add")))
            }
            Err(error) => Err(error.into()),
        }
    }
}

fn report(put: &PutKey, check_values: &[(String, CheckValue)], proved: bool, global: &Global) {
    let (version, replaced) = (put.version(), put.replaced());
    if global.json {
        let check_values = check_values
            .iter()
            .map(|(name, value)| (name.to_lowercase(), value.to_string().into()));
        output::json(&json!({
            "version": format!("{version:02X}"),
            "replaced": replaced.map(|version| format!("{version:02X}")),
            "check_values": check_values.collect::<Map<_, _>>(),
            "opened_channel": proved,
        }));
        return;
    }
    match replaced {
        Some(old) => output::line(format_args!("key set {version:02X} replaced key set {old:02X}")),
        None => output::line(format_args!("key set {version:02X} was added")),
    }
    if proved {
        output::line("the new keys opened a secure channel");
    }
}
