//! `chipwire purse issue`.

use chipwire_apdu::hex;
use chipwire_apdu::iso7816::Sfi;
use chipwire_purse::{
    ApplicationData, Cardholder, Date, Dialect, KeyRecord, KeyUsage, Money, Personalization, Purse,
    Serial,
};
use serde_json::json;

use super::scheme::{self, SchemeArgs};
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::secret::SecretArg;
use crate::{output, parse};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The application serial number, 10 bytes. Its right 8 diversify the keys
    #[arg(long, value_name = "HEX")]
    serial: Serial,

    /// The issuer's identifier, 8 bytes
    #[arg(long, value_name = "HEX", default_value = "0000000000000000", value_parser = hex::decode_array::<8>)]
    issuer: [u8; 8],

    /// The first day of validity [default: today]
    #[arg(long, value_name = "YYYYMMDD")]
    start: Option<Date>,

    /// The last day of validity
    #[arg(long, value_name = "YYYYMMDD", default_value = "20991231")]
    expiry: Date,

    /// Give the card a PIN, which loads and the deposit then need
    #[arg(long, value_name = "DIGITS", env = "CHIPWIRE_PIN", hide_env_values = true)]
    pin: Option<SecretArg>,

    /// Add a deposit beside the purse
    #[arg(long)]
    deposit: bool,

    /// The most that the purse may hold
    #[arg(long, value_name = "FEN", value_parser = scheme::fen)]
    max_balance: Option<Money>,

    /// The length of the log
    #[arg(long, value_name = "N", default_value_t = 10)]
    log_records: u8,

    /// A record for compound purchases: tag, length, lock flag and contents. Repeatable
    #[arg(long, value_name = "FILE:HEX", value_parser = scheme::record)]
    capp: Vec<(Sfi, Vec<u8>)>,

    /// The cardholder's file, 39 or 55 bytes
    #[arg(long, value_name = "HEX", value_parser = parse::bytes)]
    holder: Option<Box<[u8]>>,

    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    scheme: SchemeArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Master keys, which are diversified for the card")]
struct Keys {
    /// Stands in for each key that is not given. For trials: whoever can debit could then load
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_MASTER_KEY", hide_env_values = true)]
    master_key: Option<SecretArg>,
    /// For purchases and cash withdrawals
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_PURCHASE_KEY", hide_env_values = true)]
    purchase_key: Option<SecretArg>,
    /// For loads
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_LOAD_KEY", hide_env_values = true)]
    load_key: Option<SecretArg>,
    /// For TACs
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_TAC_KEY", hide_env_values = true)]
    tac_key: Option<SecretArg>,
    /// For unloads
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_UNLOAD_KEY", hide_env_values = true)]
    unload_key: Option<SecretArg>,
    /// For updates of the overdraft limit
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_UPDATE_KEY", hide_env_values = true)]
    update_key: Option<SecretArg>,
    /// For file updates, blocking and unblocking
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_MAINTENANCE_KEY", hide_env_values = true)]
    maintenance_key: Option<SecretArg>,
    /// For `purse pin unblock`
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_PIN_UNBLOCK_KEY", hide_env_values = true)]
    pin_unblock_key: Option<SecretArg>,
    /// For `purse pin reload`
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_PIN_RELOAD_KEY", hide_env_values = true)]
    pin_reload_key: Option<SecretArg>,
    /// For `purse put-key`
    #[arg(long, value_name = "HEX", env = "CHIPWIRE_APPLICATION_KEY", hide_env_values = true)]
    application_key: Option<SecretArg>,

    /// The keys are the card's own: write them as they are
    #[arg(long)]
    card_keys: bool,

    /// The index of the purchase, load, unload and update keys [default: 01]
    #[arg(long, value_name = "HEX", value_parser = parse::byte)]
    key_index: Option<u8>,

    /// The version of the keys, by which a PSAM finds its own
    #[arg(long, value_name = "HEX", default_value = "01", value_parser = parse::byte)]
    key_version: u8,
}

impl Args {
    pub(super) async fn run(self, global: &Global) -> Result {
        let profile = self.scheme.profile();
        let application = ApplicationData {
            issuer: self.issuer,
            application_type: if self.deposit { 0x03 } else { 0x02 },
            version: 0x01,
            serial: self.serial,
            start: self.start.map_or_else(scheme::today, Ok)?,
            expiry: self.expiry,
            issuer_data: vec![0; 2],
        };
        let keys = self.keys.records(&self.scheme, &application).await?;
        let mut plan = Personalization::new(application)
            .with_log_records(self.log_records)
            .with_deposit(self.deposit);
        plan = keys.into_iter().fold(plan, Personalization::with_key);
        plan = self
            .scheme
            .optional_pin(self.pin.as_ref())?
            .into_iter()
            .fold(plan, Personalization::with_pin);
        plan = self.max_balance.into_iter().fold(plan, Personalization::with_max_balance);
        plan = self.capp.into_iter().fold(plan, |plan, (file, data)| plan.with_record(file, data));
        if let Some(holder) = &self.holder {
            let holder = Cardholder::parse(holder);
            plan = plan.with_cardholder(
                holder.map_err(|error| Failure::input(error).context("--holder"))?,
            );
        }
        plan.commands(profile).map_err(Failure::input)?;

        Purse::select(global.card().await?, profile).await?.personalize(&plan).await?;
        let (serial, aid) = (self.serial.to_string(), profile.aid().to_string());
        if global.json {
            output::json(&json!({ "serial": serial, "aid": aid, "balance": 0 }));
        } else {
            output::line(format_args!("Issued purse {serial}, with {} keys.", profile.cipher()));
        }
        Ok(())
    }
}

impl Keys {
    async fn records(&self, scheme: &SchemeArgs, card: &ApplicationData) -> Result<Vec<KeyRecord>> {
        let given = [
            (KeyUsage::Purchase, "--purchase-key", &self.purchase_key),
            (KeyUsage::Load, "--load-key", &self.load_key),
            (KeyUsage::Tac, "--tac-key", &self.tac_key),
            (KeyUsage::Unload, "--unload-key", &self.unload_key),
            (KeyUsage::Update, "--update-key", &self.update_key),
            (KeyUsage::Maintenance, "--maintenance-key", &self.maintenance_key),
            (KeyUsage::PinUnblock, "--pin-unblock-key", &self.pin_unblock_key),
            (KeyUsage::PinReload, "--pin-reload-key", &self.pin_reload_key),
            (KeyUsage::Application, "--application-key", &self.application_key),
        ];
        let mut records = Vec::new();
        for (usage, option, secret) in given {
            let is_basic = matches!(usage, KeyUsage::Purchase | KeyUsage::Load | KeyUsage::Tac);
            let has_place = is_basic || scheme.profile().dialect() == Dialect::Standard;
            let (secret, option) = match (secret, &self.master_key) {
                (Some(secret), _) => (secret, option),
                (None, Some(secret)) if has_place => (secret, "--master-key"),
                (None, _) if is_basic => {
                    return Err(Failure::input(format!(
                        "give {option}, or --master-key for a trial"
                    )));
                }
                (None, _) => continue,
            };
            let key =
                scheme.key(secret, option, !self.card_keys).await?.card_key(Some(card)).await?;
            let index = scheme.key_index(usage).or(self.key_index.filter(|_| usage.is_indexed()));
            let record = KeyRecord::new(usage, key).with_version(self.key_version);
            records.push(index.into_iter().fold(record, KeyRecord::with_index));
        }
        Ok(records)
    }
}
