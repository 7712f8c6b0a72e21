//! `chipwire gp store-data`.

use chipwire_apdu::Aid;
use chipwire_apdu::hex::{self, Hex};
use chipwire_gp_scp::{Dgi, Install, StoreData};
use serde_json::json;
use zeroize::Zeroizing;

use super::Connection;
use crate::failure::{Failure, Result};
use crate::global::Global;
use crate::output;
use crate::secret::SecretArg;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The data, or @FILE; it is split into as many commands as it takes
    #[arg(value_name = "HEX", required_unless_present = "dgi", conflicts_with = "dgi")]
    data: Option<SecretArg>,

    /// Tell the card that the data is BER-TLV
    #[arg(long, conflicts_with = "dgi")]
    tlv: bool,

    /// A data grouping, or @FILE with one on each line; may be repeated
    #[arg(long, value_name = "ID=HEX")]
    dgi: Vec<SecretArg>,

    /// Encrypt the grouping with this ID under the DEK; its value must be whole blocks
    #[arg(long, value_name = "ID", value_parser = identifier, conflicts_with = "data")]
    encrypt: Vec<u16>,

    /// Have the domain pass the data on to this application
    #[arg(long, value_name = "AID")]
    application: Option<Aid>,
}

type Grouping = (u16, Zeroizing<Vec<u8>>);

fn identifier(text: &str) -> Result<u16, hex::HexError> {
    hex::decode_array(text).map(u16::from_be_bytes)
}

fn grouping(line: &str) -> Result<Grouping> {
    let (id, value) = line.split_once('=').ok_or_else(|| Failure::input("expected ID=HEX"))?;
    let id = identifier(id).map_err(|error| Failure::input(error).context("the ID"))?;
    let value = hex::decode(value).map_err(|error| Failure::input(error).context("the value"))?;
    Ok((id, Zeroizing::new(value)))
}

impl Args {
    pub(super) async fn run(self, card: &mut Connection<'_>, global: &Global) -> Result {
        let groupings = self.groupings()?;
        let mut data = match &self.data {
            Some(data) if self.tlv => StoreData::tlv(&data.bytes("the data")?),
            Some(data) => StoreData::new(&data.bytes("the data")?),
            None => {
                let plain = groupings.iter().map(|(id, value)| Dgi::new(*id, value));
                StoreData::dgis(plain.collect::<Result<Vec<_>, _>>().map_err(Failure::input)?)
            }
        };
        data.commands(card.max_data()).map_err(Failure::input)?;

        let mut manager = card.manager().await?;
        if !self.encrypt.is_empty() {
            let mut sealed = Vec::new();
            for (id, value) in &groupings {
                sealed.push(if self.encrypt.contains(id) {
                    Dgi::encrypted(*id, value, manager.session().dek()?).await?
                } else {
                    Dgi::new(*id, value)?
                });
            }
            data = StoreData::dgis(sealed);
        }
        if let Some(application) = self.application {
            manager.install(&Install::personalization(application)).await?;
        }
        let answer = manager.store_data(&data).await?;
        if global.json {
            output::json(&json!({ "response": Hex(&answer).to_string() }));
        } else if answer.is_empty() {
            output::line("stored");
        } else {
            output::line(format_args!("stored; the card answered {}", Hex(&answer)));
        }
        Ok(())
    }

    fn groupings(&self) -> Result<Vec<Grouping>> {
        let mut groupings = Vec::new();
        for argument in &self.dgi {
            let text = argument.text("--dgi")?;
            let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
            for line in lines.filter(|line| !line.is_empty()) {
                let subject = format!("--dgi, grouping {}", groupings.len() + 1);
                groupings.push(grouping(line).map_err(|failure| failure.context(subject))?);
            }
        }
        for id in &self.encrypt {
            let values: Vec<_> = groupings.iter().filter(|(given, _)| given == id).collect();
            if values.is_empty() || values.iter().any(|(_, value)| value.len() % 8 != 0) {
                let message = format!("--encrypt {id:04X} needs a --dgi of whole cipher blocks");
                return Err(Failure::input(message));
            }
        }
        Ok(groupings)
    }
}
